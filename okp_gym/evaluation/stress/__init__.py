"""Searching for the episode on which a policy does worst."""
