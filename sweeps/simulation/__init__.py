"""A model, its parameters and its summaries together: points and seeds in, numbers out."""

from abmfit.sweeps.simulation.measure import Measure, Spread
from abmfit.sweeps.simulation.simulator import Simulator

__all__ = ["Measure", "Simulator", "Spread"]
