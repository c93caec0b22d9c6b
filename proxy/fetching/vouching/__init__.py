"""Content that is sent only to those for whom its origin vouches, and what each has been told."""
