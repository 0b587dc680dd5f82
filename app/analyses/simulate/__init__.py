"""Make pseudo-data at known parameters."""
