"""Puts a process together from its settings, and takes it down."""
