"""The list of methods, and prediction from what they store."""

from collections.abc import Callable

import pyarrow as pa

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats
from abmfit.sweeps.sensitivity import emulator, filtering, local, metamodel, morris, sobol
from abmfit.sweeps.sensitivity.method import Method
from abmfit.sweeps.simulation.means import ERROR
from abmfit.sweeps.space import Space

METHODS: dict[str, type[Method]] = {
    "sobol": sobol.Sobol,
    "morris": morris.Morris,
    "local": local.Local,
    "filtering": filtering.Filtering,
    "metamodel": metamodel.Metamodel,
    "emulator": emulator.Emulator,
}


def predict(
    method: str, space: Space, table: Callable[[str], pa.Table], points: Floats
) -> dict[str, Floats]:
    """A column for each summary, and from an emulator one more for its error."""
    if method not in ("metamodel", "emulator"):
        raise InputError(f'{method} does not predict. Use the method "metamodel" or "emulator".')
    fitted, training, design = (
        table(method),
        table("predictions"),
        space.from_arrow(table("points")),
    )
    columns = {}
    for name in fitted["summary"].unique().to_pylist():
        own, means = (
            each.filter(each["summary"].to_numpy() == name) for each in (fitted, training)
        )
        if method == "metamodel":
            columns[name] = metamodel.predict(space, own, points)
        else:
            columns[name], columns[name + ERROR] = emulator.predict(
                space, design, own, means, points
            )
    return columns
