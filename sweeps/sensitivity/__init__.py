"""Sensitivity analysis: which parameters matter (Delli Gatti et al., section 7.3)."""

from abmfit.sweeps.sensitivity.options import SensitivityOptions

__all__ = ["SensitivityOptions"]
