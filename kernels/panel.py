"""Observations in independent blocks. A single series is a panel of one block and one unit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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

    def counted(self, blocks: Integers) -> "Panel":
        """Like `take`, but a repeated block is held once, with its number of copies."""
        distinct, copies = np.unique(blocks, return_counts=True)
        taken = self.take(distinct)
        return replace(taken, layout=replace(taken.layout, copies=copies))

    def written_out(self) -> "Panel":
        """With every copy as a block of its own."""
        copies = self.layout.copies
        return self if copies is None else self.take(np.repeat(np.arange(self.blocks), copies))

    def fingerprint(self) -> str:
        layout = self.layout
        shape = layout.lengths, layout.units, layout.has_blocks, layout.has_units
        return fingerprint(
            shape, dict(layout.inputs), self.outputs, self.values, *layout.stated_windows
        )
