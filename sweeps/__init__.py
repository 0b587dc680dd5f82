"""What to compute. Statistics take arrays and return frozen dataclasses; only `drivers` stores."""
