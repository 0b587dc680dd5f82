"""What the methods have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.storage.results.parts import concatenate
from abmfit.sweeps.designs import Design
from abmfit.sweeps.sensitivity.options import SensitivityOptions
from abmfit.sweeps.sensitivity.sample import Response, Sample
from abmfit.sweeps.space import Parameter, Space

LEVEL = 0.95
RESAMPLES = 400


class Method(ABC):
    """Making one checks its options. Its main table bears its name."""

    default_points: ClassVar[int] = 1000
    most_numbers: ClassVar[int] = 1000
    """How many numbers of each run it will analyse."""
    common_seeds: ClassVar[bool] = False
    needs_every_run: ClassVar[bool] = False
    is_global: ClassVar[bool] = True

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        options: SensitivityOptions,
        base: Floats,
        seed: int,
    ) -> None:
        self.parameters, self.space = parameters, Space(parameters)
        self.options, self.base, self.seed = options, base, seed
        self.points = options.points or self.default_points
        self.design = self.make_design()

    @abstractmethod
    def make_design(self) -> Design: ...

    @abstractmethod
    def analyse(self, sample: Sample) -> Iterator[Tables]:
        """Pieces of its tables."""

    def check(self, summaries: Sequence[str]) -> None:
        """Called before the design is run, once the summaries are known."""
        if len(summaries) > self.most_numbers:
            raise InputError(
                f"summary: {self.options.method} analyses each number of a summary by itself, and "
                f"takes at most {self.most_numbers:,}, not {len(summaries):,}. "
                'Use statistics such as "mean" or "last" in place of a long path.'
            )

    def tables(self, sample: Sample) -> Tables:
        noise = [
            {"noise": rows(each, **each.variances())} for each in sample.responses if self.is_global
        ]
        return concatenate([*self.analyse(sample), *noise])

    def problem(self) -> dict[str, Any]:
        """The unit cube for SALib. Shares of a total take several dimensions, but are one group."""
        groups = [
            name
            for name, parameter in self.parameters.items()
            for _ in range(len(parameter.shares) - 1 if parameter.shares else 1)
        ]
        return {
            "num_vars": len(groups),
            "names": [str(dimension) for dimension in range(len(groups))],
            "bounds": [[0.0, 1.0]] * len(groups),
            "groups": groups,
        }


def rows(response: Response | None, **columns: Any) -> pa.Table:
    """Rows about a summary. Single values are repeated, and undefined numbers become null."""
    named = ({"summary": response.name} if response else {}) | columns
    arrays = np.broadcast_arrays(*map(np.atleast_1d, named.values()))
    return pa.table(
        {
            name: pa.array(values, mask=~np.isfinite(values) if values.dtype.kind == "f" else None)
            for name, values in zip(named, map(np.array, arrays), strict=True)
        }
    )
