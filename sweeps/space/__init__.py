"""Parameter spaces: what may vary, and how the unit cube maps onto it."""

from abmfit.sweeps.space.column import Column
from abmfit.sweeps.space.parameter import Parameter, Parameters, Value
from abmfit.sweeps.space.space import Space

__all__ = ["Column", "Parameter", "Parameters", "Space", "Value"]
