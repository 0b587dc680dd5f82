"""Run scenarios at the estimates, or search for a policy."""
