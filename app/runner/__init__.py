"""Carries out an analysis: opens its folder and its executor, runs what is missing, and closes up."""

from abmfit.runner.run import Placement, run

__all__ = ["Placement", "run"]
