"""The optimum of an episode, and bounds on it. `optimum` chooses among the methods here."""
