"""Trips to an origin, and what they store. Nothing here knows of a client."""
