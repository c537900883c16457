"""What a command is given: its data."""
