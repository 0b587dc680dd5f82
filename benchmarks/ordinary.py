"""Ordinary models in lanes.

The models in `benchmarks/ordinary_models/` were written by a language model in the style of public code,
with no knowledge of the compilers. Only the decorator is added, and the compilers were not tuned on them.
Each runs with its defaults on one core, and the mean of each output is taken. A first compile is timed in a
new process with an empty cache. The last column is the largest difference between an output's means in
lanes and in Python, in standard errors.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import by_turns, figure, print_table, spread

import abmfit
from abmfit.kernels.engines.function import FunctionModel
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.summaries.names import parse
from abmfit.kernels.summaries.plan import Plan

FOLDER = Path(__file__).parent / "ordinary_models"
FORMS = {"compiled": abmfit.compiled, "in lanes": abmfit.in_lanes}
RUNS, ROUNDS = 64, 5


def model_named(name):
    return importlib.import_module(f"{FOLDER.name}.{name}").model


def first_compile(name, form):
    """Its seconds, or None if it is refused."""
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, name, form]
        return json.loads(
            subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        )


def compile_here(name, form):
    decorate, function = FORMS[form], model_named(name)
    began = time.perf_counter()
    try:
        decorate(function).engine(Call())._source(Layout()).compiled()
    except abmfit.InputError:
        return None
    return time.perf_counter() - began


def compare(name):
    function, seeds = model_named(name), run_seeds(1, RUNS)
    compiling = {form: first_compile(name, form) for form in FORMS}
    plain = FunctionModel(function)
    (run,) = plain.engine(Call()).run(Layout(), np.zeros((1, 0)), seeds[:1])
    outputs = tuple(run[0])
    plan = Plan([it for own in outputs for it in parse(f"mean({own})")], outputs, Layout())
    models = {form: FORMS[form](function) for form in FORMS if compiling[form]}

    def work(model):
        engine = model.engine(Call(outputs=outputs))
        return lambda: engine.summarise(plan, np.zeros((RUNS, 0)), seeds).values

    began, expected = time.perf_counter(), work(plain)()
    python = time.perf_counter() - began
    seconds = by_turns({form: work(it) for form, it in models.items()}, ROUNDS)
    gains = [a / b for a, b in zip(*seconds.values(), strict=True)] if len(models) == 2 else []
    gap = None
    if "in lanes" in models:
        found = work(models["in lanes"])()
        error = np.sqrt((np.nanvar(found, 0) + np.nanvar(expected, 0)) / RUNS) + 1e-5 * abs(
            np.nanmean(expected, 0)
        )
        gap = np.nanmax(abs(np.nanmean(found - expected, 0)) / (error + 1e-300))
    cells = [f"{compiling[form]:.1f} s" if compiling[form] else "refused" for form in FORMS]
    cells += [
        f"{figure(python / statistics.median(seconds[form]))}×" if form in seconds else ""
        for form in FORMS
    ]
    return [
        f"`{name}`",
        *cells,
        spread(gains, "×") if gains else "",
        "" if gap is None else f"{gap:.1f}",
    ], gains


if __name__ == "__main__" and sys.argv[1:]:
    print(json.dumps(compile_here(*sys.argv[1:])))
elif __name__ == "__main__":
    rows, gains = zip(*(compare(it.stem) for it in sorted(FOLDER.glob("*.py"))), strict=True)
    header = [
        "Model",
        "First compile, compiled",
        "First compile, lanes",
        "Compiled over Python",
        "Lanes over Python",
        "Lanes over compiled",
        "Gap",
    ]
    print_table(header, rows)
    medians = [statistics.median(it) for it in gains if it]
    print(
        f"\nThe median gain of lanes over `compiled` is {figure(statistics.median(medians))} times."
    )
