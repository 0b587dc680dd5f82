"""The user's own table of points for a sweep."""

import os

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.storage.data import read_table, read_typed
from abmfit.study.schema import Study
from abmfit.sweeps.designs import SweepOptions
from abmfit.sweeps.space import Parameter, Space


def _table(study: Study) -> pa.Table:
    source = study.table(SweepOptions).points
    if isinstance(source, list) and all(isinstance(point, dict) for point in source):
        names = dict.fromkeys(name for point in source for name in point)
        source = {name: [point.get(name) for point in source] for name in names}
    if isinstance(source, str | os.PathLike):
        table = read_typed(study.path(source), tuple(study.parameters))
    else:
        table = read_table(source)
    if not table.num_rows:
        raise InputError("sweep.points: the table has no rows. Give a row for each point.")
    for name in table.column_names:
        if (empty := table[name].is_null(nan_is_null=True).to_numpy()).any():
            raise InputError(f"sweep.points: row {empty.argmax() + 1} has no {name!r}. Fill it in.")
    return table


def with_own_parameters(study: Study) -> Study:
    """A study that declares no parameters gets one for each column."""
    if study.parameters:
        return study
    table = _table(study)
    parameters = {name: _parameter(table[name]) for name in table.column_names}
    return study.model_copy(update={"parameters": parameters})


def _parameter(column: pa.ChunkedArray) -> Parameter:
    is_whole = pa.types.is_integer(column.type)
    if (is_whole or pa.types.is_floating(column.type)) and np.ptp(values := column.to_numpy()):
        return Parameter(low=values.min().item(), high=values.max().item(), integer=is_whole)
    return Parameter(choices=column.unique().to_pylist())


def own_points(space: Space, study: Study) -> Floats:
    table = _table(study)
    try:
        for name in table.column_names:
            if name not in space.names:
                raise InputError(f"there is no parameter {name!r}. {suggest(name, space.names)}")
        points = space.from_columns(table)
        for column, values in zip(space.columns, points.T, strict=True):
            for odd in values[~np.isfinite(values) | (column.integer & (values % 1 != 0))][:1]:
                column.held(odd)
    except InputError as error:
        raise InputError(f"sweep.points: {error}") from None
    except (ValueError, TypeError) as error:
        raise InputError(f"sweep.points: {error}. A parameter with bounds takes numbers.") from None
    return points
