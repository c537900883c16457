"""All that is known of what earlier releases stored: their files, their pickles and their names for things."""
