"""Each shield's state and its decision: for one knapsack, and for jobs and bookings."""
