"""Find the parameters that fit the data, with confidence intervals."""
