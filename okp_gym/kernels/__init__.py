"""Compiled code. Nothing here is public, and nothing here imports the rest of the package but `arrays`.

Arrays as long as an episode are allocated by numpy and passed in: it asks for huge pages, and numba does not.
"""
