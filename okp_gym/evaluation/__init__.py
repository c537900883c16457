"""Playing policies on common episodes and measuring them. `comparison` holds `evaluate`."""
