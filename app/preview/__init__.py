"""Shows what is read from a data file, before any model runs."""
