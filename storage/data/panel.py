"""Observations in independent blocks. A single series is a panel of one block and one unit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.layout import Floats, Integers, Layout


@dataclass(frozen=True, eq=False)
class Panel:
    layout: Layout
    outputs: tuple[str, ...]
    values: Floats
    """[output, row], with NaN where nothing was observed."""
    block_names: tuple[str, ...] = ()
    """Empty where blocks are known only by their order."""

    @property
    def blocks(self) -> int:
        return len(self.layout.lengths)

    @property
    def missing(self) -> int:
        return int(np.isnan(self.values).sum())

    def take(self, blocks: Sequence[int] | Integers) -> "Panel":
        """These blocks, each with its own length, size and inputs."""
        values = self.values.take(self.layout.rows_of(blocks), axis=1)
        return Panel(self.layout.take(blocks), self.outputs, values)

    def fingerprint(self) -> str:
        layout = self.layout
        shape = layout.lengths, layout.units, layout.has_blocks, layout.has_units
        return fingerprint(shape, dict(layout.inputs), self.outputs, self.values)
