"""Columns of dates and times, and what follows from them: arrivals, clocks and periods."""
