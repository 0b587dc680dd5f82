"""A Mesa model class, with its DataCollector's model variables as outputs."""

import inspect
import sys
from numbers import Real
from typing import Any

import numpy as np

from abmfit.kernels.engines.python import InterpretedModel, RunFailedError, seeded_globals
from abmfit.kernels.errors import InputError
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import REQUIRED, Call

_SEEDS = ("rng", "seed")


def is_mesa_class(thing: object) -> bool:
    """Whether `thing` is a subclass of `mesa.Model`. It never imports Mesa."""
    base = getattr(sys.modules.get("mesa"), "Model", ())
    return isinstance(thing, type) and issubclass(thing, base)


class MesaModel(InterpretedModel):
    def __init__(self, kind: type) -> None:
        self._kind, self._seeded, self.name = kind, _with_a_seed(kind), kind.__name__
        self._read_arguments(list(inspect.signature(kind).parameters.values()))
        taken = [name for name in _SEEDS if name in self.defaults]
        self._seed_names = [name for name in taken if self.defaults[name] is REQUIRED] or taken[:1]
        self._unused_seeds = dict.fromkeys(taken)
        self._takes_length = "length" in self.defaults
        self.defaults = {"length": REQUIRED} | {
            name: default for name, default in self.defaults.items() if name not in _SEEDS
        }

    def fingerprint(self) -> str:
        return fingerprint(self._kind)

    def check(self, call: Call, layout: Layout) -> None:
        if name := next((name for name in call.names if name in _SEEDS), None):
            raise InputError(f"Every run gets a seed of its own. Remove {name!r} from the study.")
        super().check(call, layout)

    def simulate(self, seed: BlockSeed, arguments: dict[str, Any]) -> Any:
        steps = int(arguments["length"] if self._takes_length else arguments.pop("length"))
        seeds = self._unused_seeds | dict.fromkeys(self._seed_names, seed.small)
        model = self._seeded.__new__(self._seeded)
        model._abmfit_seed = seed.small
        with seeded_globals(seed):
            try:
                model.__init__(**arguments, **seeds)
                return _run(model, steps)
            finally:  # Mesa's table of agent counters would keep every model alive
                getattr(sys.modules["mesa"].Agent, "_ids", {}).pop(model, None)


def _with_a_seed(kind: type) -> Any:
    """A subclass of `kind` that seeds `mesa.Model` even if `kind` passes no seed on to it."""
    base: Any = sys.modules["mesa"].Model

    class Seeded(base):
        def __init__(self, *arguments: Any, **named: Any) -> None:
            if all(named.get(name) is None for name in _SEEDS):
                named["rng"] = self._abmfit_seed
            super().__init__(*arguments, **named)

    return type(kind.__name__, (kind, Seeded), {"__module__": kind.__module__})


def _run(model: Any, steps: int) -> dict[str, list[Any]]:
    initial = {name: len(values) for name, values in _collected(model).items()}
    for _ in range(steps):
        if not model.running:
            break
        model.step()
    # Without what the constructor collected, every model has one value a step.
    outputs = {
        name: values[initial.get(name, 0) :] or values
        for name, values in _collected(model).items()
        if any(isinstance(value, Real | np.bool_) for value in values)
    }
    if not outputs:
        raise RunFailedError(
            "the model collected no numbers. Give it a mesa.DataCollector with model_reporters, "
            "and call its collect(self) in step()"
        )
    return outputs


def _collected(model: Any) -> dict[str, list[Any]]:
    held = getattr(model, "datacollector", None), *vars(model).values()
    kind = sys.modules["mesa"].DataCollector
    return next((each.model_vars for each in held if isinstance(each, kind)), {})
