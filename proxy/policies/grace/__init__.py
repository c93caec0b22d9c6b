"""Policies that keep whatever was just requested for a while, however little they value it."""
