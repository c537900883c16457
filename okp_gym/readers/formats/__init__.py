"""From a file or a DataFrame to a table of cells, with one module for each kind of file."""
