"""Policies from text, comparisons, and the paper reproduced."""
