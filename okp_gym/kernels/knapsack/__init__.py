"""Stepping and playing one knapsack of items that stay, which is the paper's problem."""
