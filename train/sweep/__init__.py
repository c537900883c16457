"""Grids of experiments, on one machine or many."""
