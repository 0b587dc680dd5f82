"""Simulation: random streams, lanes, models and compiled summaries."""
