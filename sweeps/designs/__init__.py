"""Designs: which points to run. Any part of one can be made without the rest, in any worker."""

from abmfit.sweeps.designs.listed import Design, Listed
from abmfit.sweeps.designs.options import SweepOptions, make_design

__all__ = ["Design", "Listed", "SweepOptions", "make_design"]
