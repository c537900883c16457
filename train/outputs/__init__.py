"""Where results go: the terminal, folders, and the record of how they were made."""
