"""Fitting: summary, aggregation, distance and search (Zosh et al. 2025, section 6)."""

from abmfit.sweeps.estimation.estimator import Estimator, Fitted
from abmfit.sweeps.estimation.moments import Moments, Observed
from abmfit.sweeps.estimation.objective import Objective
from abmfit.sweeps.estimation.options import FitOptions

__all__ = ["Estimator", "FitOptions", "Fitted", "Moments", "Objective", "Observed"]
