"""The operator's rules by host and path, and the presets of them that are shipped."""
