"""What a built-in model has beyond a user's: described arguments, and checks made up front."""

import inspect
import math
import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from abmfit.kernels.engines.compiled import CompiledModel
from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.fingerprint import fingerprint, source_text
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import SIZES, Call
from abmfit.kernels.retuned import RETUNED

Check = Callable[[Call, Layout], None]


@dataclass(frozen=True)
class About:
    """An argument's meaning, and the values for which the model is defined."""

    meaning: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    may_be_input: bool = False
    may_be_list: bool = False

    @property
    def domain(self) -> str:
        if self.choices:
            return ", ".join(self.choices)
        if math.isinf(self.high):
            return "" if math.isinf(self.low) else f"{self.low:g} or more"
        return f"{self.low:g} to {self.high:g}"


class BuiltIn(CompiledModel):
    trusted = True

    def __init__(
        self, function: Any, about: Mapping[str, About], in_lanes: bool, check: Check | None
    ) -> None:
        super().__init__(function, in_lanes=in_lanes)
        self.about, self._check_design = about, check
        self.recipe = pkgutil.resolve_name, (f"{function.__module__}:{self.name}",)

    def fingerprint(self) -> str:
        """A digest of the model's file, and of the files beside it from which it imports.

        An edit that changes no number keeps the earlier digest, if `RETUNED` lists it.
        """
        imported = self.function.__globals__.values()
        homes = {self.function.__module__, *(_home(thing) for thing in imported)} - {__name__}
        own = sorted(home for home in homes if home.startswith(f"{__package__}."))
        files = [Path(inspect.getfile(sys.modules[home])) for home in own]
        digest = fingerprint([source_text(file) for file in files])
        return RETUNED.get(digest, digest)

    def check(self, call: Call, layout: Layout) -> None:
        super().check(call, layout)
        for name in call.inputs:
            if not self.about[name].may_be_input:
                raise InputError(f"data.inputs.{name}: {self.name} takes it only as a setting.")
            values = layout.inputs[name]
            self._check_values(f"data.inputs.{name}", name, [values.min(), values.max()])
        for name, value in call.settings.items():
            listed = isinstance(value, list | tuple | np.ndarray) and self.about[name].may_be_list
            self._check_values(f"model.settings.{name}", name, list(value) if listed else [value])
        for column in call.varied:
            place = f"parameters.{column.array or column.name}"
            if column.array:
                raise InputError(f"{place}: {self.name} takes one value there. Remove size.")
            if self._is_whole(column.name) and not column.integer and column.choices is None:
                raise InputError(f"{place} is a whole number. Add integer = true.")
            self._check_values(place, column.name, column.choices or (column.low, column.high))
        if self._check_design:
            self._check_design(call, layout)

    def _is_whole(self, name: str) -> bool:
        return name in SIZES or inspect.get_annotations(self.function).get(name) is int

    def _check_values(self, place: str, name: str, values: Any) -> None:
        about = self.about[name]
        for value in values:
            if about.choices:
                if value not in about.choices:
                    hint = suggest(str(value), about.choices)
                    raise InputError(f"{place}: there is no {value!r}. {hint}")
            elif not isinstance(value, int | float | np.number):
                raise InputError(f"{place} must be a number, not {value!r}.")
            elif not about.low <= value <= about.high or not math.isfinite(value):
                raise InputError(f"{place}: it must be {about.domain or 'finite'}, not {value:g}.")
            elif self._is_whole(name) and value != int(value):
                raise InputError(f"{place} must be a whole number, not {value:g}.")


def _home(thing: Any) -> str:
    return thing.__name__ if inspect.ismodule(thing) else getattr(thing, "__module__", None) or ""


def built_in_model(
    *, in_lanes: bool, check: Check | None = None, **about: About
) -> Callable[[Callable[..., Any]], BuiltIn]:
    return lambda function: BuiltIn(function, about, in_lanes, check)
