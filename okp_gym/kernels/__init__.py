"""Compiled code. Nothing here is public, and nothing here imports the rest of the package but `arrays`."""
