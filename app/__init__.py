"""Sweep and calibrate agent-based models."""
