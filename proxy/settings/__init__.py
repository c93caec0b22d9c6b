"""Every setting, declared once, and how each kind of value is read."""
