"""Fitting predictors, and training agents with Stable-Baselines3."""
