"""Find which parameters matter."""
