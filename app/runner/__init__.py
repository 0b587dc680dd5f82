"""Carries out any analysis: opens its folder and its executor, and runs what is missing."""
