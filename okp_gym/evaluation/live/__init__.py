"""A policy that answers real requests one at a time: `Admission`, and the desks behind it."""
