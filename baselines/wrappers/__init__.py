"""Policies around other policies, which do for them what a wrapper does for an environment."""
