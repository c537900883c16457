"""Stepping and playing jobs and bookings, on a calendar of resources and time."""
