"""Reads data and stores results. This layer knows no statistics."""
