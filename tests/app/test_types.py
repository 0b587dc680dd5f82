"""What an editor and a type checker see."""

import dataclasses
import inspect
import json
import subprocess
import sys
import typing
from pathlib import Path

import pytest
from helpers import ROOT

import abmfit
from abmfit.analyses import ANALYSES

SOUND = """
import abmfit

def model(rng, rho): ...

result = abmfit.fit(
    model=model, parameters={"rho": (0, 1)}, data="d.csv", block="town", summary=["mean"],
    bootstrap=200, search=abmfit.SearchOptions(method="ga", evaluations=50),
)
low: float = result.intervals["rho"][0]
kind: str = result.verdict["kind"]
abmfit.whatif("study.toml", whatif=abmfit.WhatifOptions(at=result)).outcomes
abmfit.validate("study.toml", validate=result).advice
"""
MISTAKES = {
    "result.estimatse": "estimatse",
    'result.verdict["knid"]': "knid",
    'abmfit.fit("study.toml", bootsrap=200)': "bootsrap",
    "abmfit.SearchOptions(evaluatons=50)": "evaluatons",
    'abmfit.sweep("study.toml").estimates': "estimates",
    "abmfit.fitt": "fitt",
}


def test_a_type_checker_rejects_misspelt_attributes_and_options_and_nothing_else():
    Path("script.py").write_text(SOUND + "\n".join(MISTAKES))
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    ran = subprocess.run([*command, "script.py"], capture_output=True, text=True)
    found = json.loads(ran.stdout)["generalDiagnostics"]
    errors = {
        it["range"]["start"]["line"]: it["message"] for it in found if it["severity"] == "error"
    }
    first = SOUND.count("\n")
    assert list(errors) == list(range(first, first + len(MISTAKES)))
    assert all(word in errors[line] for line, word in enumerate(MISTAKES.values(), first))


@pytest.mark.parametrize("name", [it for it in ANALYSES if it in abmfit.__all__])
def test_every_argument_is_named_and_documented(name):
    function = getattr(abmfit, name)
    for argument in inspect.signature(function).parameters.values():
        assert argument.kind is not argument.VAR_KEYWORD
        assert f"\n    {argument.name}: " in function.__doc__
    assert ">>> " in function.__doc__
    assert typing.get_type_hints(function)["return"].__name__ in abmfit.__all__


def has_type(value, hint):
    origin, parts = typing.get_origin(hint), typing.get_args(hint)
    if typing.is_typeddict(hint):
        keys = typing.get_type_hints(hint)
        is_whole = hint.__required_keys__ <= value.keys() <= keys.keys()
        return is_whole and all(has_type(value[key], keys[key]) for key in value)
    if origin in (dict, list):
        items = value.values() if origin is dict else value
        return isinstance(value, origin) and all(has_type(item, parts[-1]) for item in items)
    if origin is typing.Literal:
        return value in parts
    if origin:
        return any(has_type(value, part) for part in parts)
    return hint is typing.Any or isinstance(value, int | float if hint is float else hint)


@pytest.mark.parametrize(
    "name", [it for it in ANALYSES if (ROOT / "tests/release/format_1" / it).exists()]
)
def test_stored_answers_have_the_declared_types(name):
    result = abmfit.load(ROOT / "tests/release/format_1" / name)
    held = [each for each in dataclasses.fields(result) if each.name in vars(result)]
    assert len(held) == len(result.to_dict()) - 1
    for field in held:
        assert has_type(vars(result)[field.name], field.type), field.name
