"""A trained network's weights as a table of plain numbers, so that nothing is ever unpickled."""

from collections.abc import Callable

import numpy as np
import pyarrow as pa

from abmfit.storage.results import Part, Tables
from abmfit.sweeps.bayes.neural import Network
from abmfit.sweeps.drivers.work import Work

_SCHEMA = pa.schema(
    {
        "round": pa.int64(),
        "name": pa.string(),
        "type": pa.string(),
        "shape": pa.list_(pa.int64()),
        "values": pa.list_(pa.float64()),
    }
)


def remember(work: Work, number: int, train: Callable[[], Network]) -> Network:
    """The network of this round, which is only trained if it is not stored."""

    def compute() -> Tables:
        rows = [
            {"round": number, "name": name, "type": it.dtype.name, "shape": it.shape}
            | {"values": it.astype(np.float64).ravel()}
            for name, it in train().items()
        ]
        return {"networks": pa.Table.from_pylist(rows, _SCHEMA)}

    rows = work.once(Part("networks", "npe", f"round-{number:03d}"), compute)["networks"]
    return {
        row["name"]: np.array(row["values"]).astype(row["type"]).reshape(row["shape"])
        for row in rows.to_pylist()
    }
