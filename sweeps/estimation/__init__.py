"""Fitting: summary, aggregation, distance and search (Zosh et al. 2025, section 6)."""

from abmfit.sweeps.estimation.estimator import Estimator
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.options import FitOptions

__all__ = ["Estimator", "FitOptions", "Objective"]
