"""Draw from the posterior of the parameters."""
