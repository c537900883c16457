"""Trained agents, as they are stored and run: with numpy alone. `train.learning` makes them."""
