"""What a command is given: its data, and the syntax of its settings."""
