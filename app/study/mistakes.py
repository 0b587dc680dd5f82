"""Puts pydantic's findings as the place, the cause and the fix."""

import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from abmfit.kernels.errors import suggest
from abmfit.study.schema import Study

_MOST_SHOWN = 8


def explain(error: ValidationError, file: str | None) -> str:
    by_place: dict[str, str] = {}
    for finding in error.errors():
        path, table = _follow(finding["loc"])
        by_place.setdefault(".".join(path), _cause(finding, table))
    lines = [f"{place}: {cause}" if place else cause for place, cause in by_place.items()]
    return "\n".join(f"{file}: {line}" if file else line for line in lines[:_MOST_SHOWN])


def _tables_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for part in typing.get_args(annotation):
        yield from _tables_in(part)


def _follow(location: Sequence[str | int]) -> tuple[list[str], type[BaseModel]]:
    """The keys that lead to a finding, without pydantic's names for types, and the last table."""
    path: list[str] = []
    table: type[BaseModel] = Study
    in_value = False
    for step in map(str, location):
        if in_value and (step in ("str", "int", "float", "bool", "callable") or "[" in step):
            continue
        path.append(step)
        if not in_value and step in table.model_fields:
            inner = next(_tables_in(table.model_fields[step].annotation), None)
            table, in_value = inner or table, inner is None
    return path, table


def _cause(finding: Any, table: type[BaseModel]) -> str:
    kind, given = finding["type"], finding["input"]
    if kind == "extra_forbidden":
        return f"there is no such key. {_where_it_belongs(finding['loc'][-1], table)}"
    if kind == "missing":
        return "this key is missing. Add it."
    if kind == "value_error":
        return str(finding["ctx"]["error"])
    if kind in ("model_type", "dict_type"):
        return f"this must be a table of keys, not {given!r}."
    if kind == "literal_error" and isinstance(given, str):
        known = finding["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"there is no {given!r}. {suggest(given, known)}"
    expected = finding["msg"].replace("Input should", "it must").partition(", unable")[0]
    return f"{expected[0].lower()}{expected[1:]}, not {given!r}."


def _where_it_belongs(key: str, table: type[BaseModel]) -> str:
    hint = suggest(key, table.model_fields)
    if hint.startswith("Did you"):
        return hint
    if key in Study.model_fields and not any(_tables_in(Study.model_fields[key].annotation)):
        return "Move it to the top of the study, above the first [table]."
    for name, field in Study.model_fields.items():
        if any(key in other.model_fields for other in _tables_in(field.annotation)):
            return f"It is a key of [{name}]. {hint}"
    return hint
