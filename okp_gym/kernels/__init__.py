"""Compiled code. Nothing here is public, and nothing here imports the rest of the package but `arrays`.

This folder holds the rules that both models share. Its subfolders hold what only one job needs.

Arrays as long as an episode are allocated by numpy and passed in: it asks for huge pages, and numba does not.

Users wait for compilation on their first run. Inside a kernel, `np.sort` costs over a second of that, and each kind of
allocation, array expression or slice assignment a tenth or more. So kernels are plain loops, and numpy does the rest.
"""
