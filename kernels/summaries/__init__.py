"""Compiled summaries. They work on lanes, so one version serves every model and the data."""
