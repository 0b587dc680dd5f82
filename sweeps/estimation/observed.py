"""What a fit aims at: data, or moments in their place."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from abmfit.kernels.layout import Floats, Layout
from abmfit.storage.data import Panel
from abmfit.sweeps.simulation import Measure, Simulator


@dataclass(frozen=True, eq=False)
class Targets:
    layout: Layout
    values: Floats
    """One for each slot."""
    own_sizes: Mapping[str, int] = field(default_factory=dict)
    source: Panel | None = None
    """The data that they were resampled from, if any."""


Observed = Panel | Targets


def measured(simulator: Simulator, observed: Observed) -> tuple[Measure, Floats]:
    if isinstance(observed, Targets):
        return Measure(simulator, observed.layout, observed.own_sizes), observed.values
    return Measure.of_data(simulator, observed)


def data_behind(observed: Observed) -> Panel | None:
    return observed.source if isinstance(observed, Targets) else observed
