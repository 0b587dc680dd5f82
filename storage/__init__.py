"""Data in, results out. Knows no statistics."""
