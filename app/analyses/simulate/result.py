"""The answer of `abmfit simulate`."""

from dataclasses import dataclass
from typing import Any

from abmfit.analyses.result import DataFrame, Result


@dataclass(kw_only=True, repr=False, eq=False)
class SimulateResult(Result):
    """Simulated data at known parameters. Pass it as `data=` to fit them.

    Attributes:
        truth: The parameters that made them.
        rows: How many observations there are.
        columns: The columns of `data`.
    """

    truth: dict[str, Any]
    rows: int
    columns: list[str]

    @property  # type: ignore[misc]
    def data(self) -> DataFrame:  # type: ignore[override]
        """The simulated observations."""
        return self.table("data").drop(columns="stage")
