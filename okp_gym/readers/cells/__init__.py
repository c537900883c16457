"""From the cells of a table to numbers: numerals, sizes and lengths of time."""
