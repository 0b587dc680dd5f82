"""Studies: their keys, their files, and the model and data that they name."""

from abmfit.study.schema import Study
from abmfit.study.setup import Setup

__all__ = ["Setup", "Study"]
