"""Monte Carlo tests of an estimator on data with known parameters (Zosh et al. 2025, section 8)."""
