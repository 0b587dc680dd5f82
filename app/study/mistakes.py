"""Rewrites pydantic's validation errors to say where the mistake is, why, and how to mend it."""

from collections.abc import Sequence
from typing import Any

from pydantic import ValidationError

from abmfit.kernels.errors import suggest
from abmfit.study.schema import Study, keys_of, tables_in
from abmfit.sweeps.options import Options, over_the_limit

_MOST_SHOWN = 8


def explain(error: ValidationError, schema: type[Study], file: str | None) -> str:
    """A line for each of the first few mistaken keys. `file` is the study file, if there is one."""
    by_place: dict[str, str] = {}
    for finding in error.errors():
        path, table = _follow(finding["loc"], schema)
        by_place.setdefault(".".join(path), _cause(finding, table, schema, bool(file)))
    lines = [f"{place}: {cause}" if place else cause for place, cause in by_place.items()]
    return "\n".join(f"{file}: {line}" if file else line for line in lines[:_MOST_SHOWN])


def _follow(location: Sequence[str | int], table: type[Options]) -> tuple[list[str], type[Options]]:
    """The keys that lead to a finding, without pydantic's names for types, and the last table."""
    path: list[str] = []
    in_value = False
    for step in map(str, location):
        if in_value and (step in ("str", "int", "float", "bool", "callable") or "[" in step):
            continue
        path.append(step)
        if not in_value and step in keys_of(table):
            inner = next(iter(tables_in(keys_of(table)[step])), None)
            table, in_value = inner or table, inner is None
    return path, table


def _cause(finding: Any, table: type[Options], schema: type[Study], in_a_file: bool) -> str:
    kind, given = finding["type"], finding["input"]
    if kind == "extra_forbidden":
        return f"there is no such key. {_where_it_belongs(finding['loc'][-1], table, schema, in_a_file)}"
    if kind == "less_than_equal":
        limit = int(finding["ctx"]["le"])
        if isinstance(given, str):  # a size such as "900TB"
            return f"{given} is over the limit of {limit:,}. Lower it."
        return over_the_limit(float(given), limit)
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


def _where_it_belongs(key: str, table: type[Options], schema: type[Study], in_a_file: bool) -> str:
    """A hint for an unknown key: a near spelling, or the table that does have it."""
    hint, top = suggest(key, keys_of(table)), keys_of(schema)
    if hint.startswith("Did you") and (key, table) != ("simulations", schema):
        return hint
    if key in top and not tables_in(top[key]):
        move = "Move it to the top of the study, above the first [table]."
        return move if in_a_file else f"Pass it by itself, as {key}=."
    for name, annotation in top.items():
        if any(key in keys_of(other) for other in tables_in(annotation)):
            place = f"[{name}]" if in_a_file else f"{name}={{...}}"
            return f"It is a key of {place}." + f" {hint}" * (key != "simulations")
    return hint
