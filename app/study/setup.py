"""A study with its model loaded and its data read, checked before anything is simulated."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pyarrow as pa

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import ONLY_OUTPUT, Call
from abmfit.kernels.summaries.names import Summary, parse
from abmfit.storage.data import Columns, Panel, Reading, assemble, read_table
from abmfit.storage.data.history import after_history
from abmfit.storage.data.reading import folded
from abmfit.storage.data.wide import from_wide
from abmfit.study.code import function_from, is_reference
from abmfit.study.limits import MOST_IN_A_RUN, refuse_over
from abmfit.study.models import load_model
from abmfit.study.schema import DataOptions, Study
from abmfit.sweeps.simulation import Simulator
from abmfit.sweeps.simulation.regression import Regression
from abmfit.sweeps.space import Space

RESERVED = (
    *("evaluations", "failed", "fit", "fresh_loss", "generation", "loss", "noise_of_gap"),
    *("point", "reason", "replication", "runs", "seed", "simulations", "stage", "step", "stopped"),
)
"""Columns that stand beside the parameters in the tables."""


class Setup:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.space = Space(study.parameters)
        self._refuse_names(RESERVED)
        self.model, self.model_fingerprint = load_model(study.model, study.folder)
        self.data_options = study.data or DataOptions()

    def _refuse_names(self, columns: Sequence[str]) -> None:
        for name in self.space.names:
            if name.lower() in columns:
                raise InputError(
                    f"parameters.{name}: the results have a column of that name. Rename the parameter."
                )

    def require_parameters(self, besides: Sequence[str] = ()) -> None:
        """`besides` are more columns that stand beside them in this analysis."""
        if not self.space.columns:
            raise InputError(
                "There is nothing to fit. Add [parameters], such as rho = { low = 0, high = 1 }."
            )
        self._refuse_names(besides)

    @property
    def data_exist(self) -> bool:
        source = self.data_options.file
        is_path = isinstance(source, str | os.PathLike)
        return (self.study.folder / source).exists() if is_path else source is not None

    @cached_property
    def _reading(self) -> Reading:
        options = self.data_options
        value = options.value
        values = (
            value.values()
            if isinstance(value, dict)
            else value
            if isinstance(value, list)
            else [value]
        )
        names = options.block, options.time, options.unit, *options.inputs.values(), *values
        return Reading(
            options.encoding,
            options.decimal,
            options.dayfirst,
            options.sheet,
            tuple(filter(None, names)),
        )

    @cached_property
    def _table(self) -> tuple[pa.Table, str]:
        source = self.data_options.file
        if source is None:
            raise InputError("This needs data. Give a file in [data], or pass --data FILE.")
        if isinstance(source, str | os.PathLike):
            path = self.study.folder / source
            return read_table(path, self._reading), path.name
        return read_table(source), "the data"

    @cached_property
    def columns(self) -> Columns:
        options = self.data_options
        keys = options.block, options.time, options.unit
        value = options.value or (ONLY_OUTPUT if options.wide else None)
        if not value:
            named = {folded(name) for name in self._reading.names}
            others = [
                name for name in self._table[0].column_names if name and folded(name) not in named
            ]
            if len(others) != 1:
                raise InputError(
                    f"data.value: say which column is observed. Choose from: {', '.join(others)}."
                )
            value = others
        names = [value] if isinstance(value, str) else value
        values = names if isinstance(names, dict) else {name: name for name in names}
        return Columns(values, *keys, options.inputs)

    @cached_property
    def data(self) -> Panel:
        table, source = self._table
        if across := self.data_options.wide:
            table = from_wide(table, self.columns, across, self._reading)
            source += " (its wide columns stacked)"
        panel = assemble(table, self.columns, source, self._reading)
        return (
            after_history(panel, self.data_options.history) if self.data_options.history else panel
        )

    def about_data(self) -> dict[str, Any]:
        table, source = self._table
        return {
            "source": source,
            "rows": len(table),
            "blocks": self.data.blocks,
            "missing": self.data.missing,
            "notes": self._reading.notes,
        }

    def call(self, layout: Layout, outputs: Sequence[str]) -> Call:
        study = self.study
        if study.burn_in and layout.inputs:
            raise InputError(
                "burn_in: the data's inputs do not cover a burn-in. Remove one of the two."
            )
        call = Call(
            self.space.columns,
            study.model.settings,
            tuple(layout.inputs),
            tuple(outputs),
            study.burn_in,
            self.data_options.history,
        )
        self.model.check(call, layout)
        return call

    def summaries(self, default: Sequence[str]) -> tuple[list[Summary], list[Any]]:
        """The named ones, and the user's own."""
        named, own = list[Summary](), []
        first = (self.study.transform,) if self.study.transform else ()
        for given in self.study.summary or default:
            if callable(given) or is_reference(given):
                own.append(function_from(given, self.study.folder, "summary"))
            elif regression := Regression.parse(given):
                own.append(regression)
            elif isinstance(given, str):
                named += [replace(each, shared_transforms=first) for each in parse(given)]
            else:
                raise InputError(f'summary: {given!r} is not a name such as "mean", or a function.')
        return named, own

    def stated_design(self) -> Layout:
        """That of `[simulate]`."""
        named = self.data_options
        if named.inputs or named.history:
            raise InputError(
                "data.inputs: only real data can give inputs or a history. Give the file and no "
                "design in [simulate], or move the inputs to the model's settings."
            )
        return self.study.simulate.layout(
            self.study.seed, has_blocks=bool(named.block), has_units=bool(named.unit)
        )

    def simulator_for_data(self) -> Simulator:
        return self.simulator_on(self.data.layout, self.data.outputs)

    def simulator_on(self, layout: Layout, outputs: Sequence[str]) -> Simulator:
        if self.study.fit.long_run:
            periods = self.study.runs * int(layout.lengths.sum())
            refuse_over("fit.long_run", " periods (runs x the data's)", periods, MOST_IN_A_RUN)
        is_panel = layout.has_blocks or layout.has_units
        named, own = self.summaries(["path"] if is_panel else ["mean", "std", "autocorrelation(1)"])
        if self.study.fit.distance == "kernel_likelihood":  # it is of the observations themselves
            first = (self.study.transform,) if self.study.transform else ()
            named, own = [Summary("path", shared_transforms=first)], []
        call = self.call(layout, outputs)
        return Simulator(self.model, self.space, call, tuple(named), tuple(own)).reading(
            call.outputs
        )

    def simulator_for_runs(self, layout: Layout, default: Sequence[str] = ("mean",)) -> Simulator:
        """For an analysis that needs no data. It awaits `reading`, once its outputs are known."""
        named, own = self.summaries(default)
        asked = [summary.output for summary in named]
        outputs = () if own or None in asked else tuple(dict.fromkeys(map(str, asked)))
        call = self.call(layout, outputs or (self.data.outputs if self.data_exist else ()))
        return Simulator(self.model, self.space, call, tuple(named), tuple(own))
