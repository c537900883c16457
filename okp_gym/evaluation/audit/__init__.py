"""Testing any policy against the definition of conditional time-independent fairness."""
