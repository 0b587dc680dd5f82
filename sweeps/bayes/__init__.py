"""Posteriors (Delli Gatti et al., section 9.4). Samplers work on the prior's quantiles, where it is flat."""
