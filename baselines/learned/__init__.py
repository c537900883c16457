"""Trained agents and the parts of predictors, as they are stored and run: with numpy alone."""
