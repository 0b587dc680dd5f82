"""Count the runs whose first summary exceeds a threshold."""
