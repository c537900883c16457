"""What `evaluate` returns, its summaries, and its files."""
