"""From the `[data]` table to a panel. Nothing is read until it is needed."""

import os
from functools import cached_property
from pathlib import Path
from typing import TypedDict

import pyarrow as pa

from abmfit.kernels.errors import InputError, argument
from abmfit.kernels.model import ONLY_OUTPUT
from abmfit.kernels.panel import Panel
from abmfit.storage.data import Columns, Reading, assemble, read_table
from abmfit.storage.data.history import after_history
from abmfit.storage.data.read import SIMULATED_TABLE
from abmfit.storage.data.reading import folded
from abmfit.storage.data.wide import from_wide
from abmfit.study.schema import DataOptions

_ROLES = "block", "time", "unit"


class DataRead(TypedDict):
    source: str
    rows: int
    blocks: int
    missing: int
    notes: list[str]


class DataSource:
    def __init__(self, options: DataOptions | None, folder: Path) -> None:
        self.options = options = options or DataOptions()
        file, value = options.file, options.value or []
        self._path = folder / file if isinstance(file, str | os.PathLike) else None
        names = [value] if isinstance(value, str) else value
        self._values = names if isinstance(names, dict) else {name: name for name in names}
        roles = options.block, options.time, options.unit, options.group, *options.inputs.values()
        named = tuple(filter(None, (*roles, *self._values.values())))
        how = options.encoding, options.decimal, options.dayfirst, options.sheet
        self._reading = Reading(*how, named)

    @property
    def is_given(self) -> bool:
        return self.options.file is not None

    @property
    def exists(self) -> bool:
        return self._path.exists() if self._path else self.is_given

    @property
    def _name(self) -> str:
        return self._path.name if self._path else "the data"

    @cached_property
    def _table(self) -> pa.Table:
        if not self.is_given:
            raise InputError(f"This needs data. Give a file in [data], or pass {argument('data')}.")
        return (
            read_table(self._path, self._reading) if self._path else read_table(self.options.file)
        )

    @cached_property
    def columns(self) -> Columns:
        options, values = self.options, self._values
        is_simulated = self._path and (self._path / SIMULATED_TABLE).is_dir()
        if not values or (options.group and is_simulated):  # which has a column for each group
            named = {folded(name) for name in self._reading.names}
            if is_simulated:  # `simulate` named its columns
                others = [it for it in self._table.column_names if folded(it) not in named]
                block, time, unit = (
                    getattr(options, it) or (it if it in others else None) for it in _ROLES
                )
                values = {it: it for it in others if it not in _ROLES}
                return Columns(values, block, time, unit, options.inputs)
            headers = [ONLY_OUTPUT] if options.wide else self._table.column_names
            values = {it: it for it in headers if it and (options.wide or folded(it) not in named)}
            if len(values) != 1:
                raise InputError(
                    f"data.value: say which column is observed. Choose from: {', '.join(values)}."
                )
        roles = options.block, options.time, options.unit, options.inputs
        return Columns(values, *roles, options.group, isinstance(options.value, list | dict))

    @cached_property
    def panel(self) -> Panel:
        table, source = self._table, self._name
        if across := self.options.wide:
            table = from_wide(table, self.columns, across, self._reading)
            source += " (its wide columns stacked)"
        panel = assemble(table, self.columns, source, self._reading)
        return after_history(panel, self.options.history) if self.options.history else panel

    def about(self) -> DataRead:
        return DataRead(
            source=self._name,
            rows=len(self._table),
            blocks=self.panel.blocks,
            missing=self.panel.missing,
            notes=self._reading.notes,
        )
