"""A search that is written as a loop: `losses = yield points`."""

from collections.abc import Generator

import numpy as np

from abmfit.sweeps.space.column import Floats

Script = Generator[Floats, Floats, None]


class Scripted:
    def __init__(self, script: Script) -> None:
        self._script = script
        self._batch = next(script)

    def ask(self) -> Floats:
        return self._batch

    def tell(self, losses: Floats) -> None:
        try:
            self._batch = self._script.send(losses)
        except StopIteration:
            self._batch = np.empty(0)
