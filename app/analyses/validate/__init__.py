"""Try the estimator on simulated data with known parameters."""
