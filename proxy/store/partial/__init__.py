"""Objects that are filled in parts, and know which of their bytes they hold."""
