"""Studies: their keys, their files, and the model and data that they name."""

from abmfit.study.read import read_study
from abmfit.study.schema import Study
from abmfit.study.setup import Setup

__all__ = ["Setup", "Study", "read_study"]
