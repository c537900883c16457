"""Users' formulas and conditions, from their text to columns."""
