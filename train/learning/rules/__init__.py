"""Searching the weights of a price rule, with no network and no reinforcement learning."""
