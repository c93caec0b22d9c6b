"""Checks stored packages against their formats and indexes, so that a bad one does not last."""
