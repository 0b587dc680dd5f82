"""A folder or a cache that is reused gives what a cold run would."""

import importlib
import itertools
import json
import shutil
import sqlite3
import sys
import types
from pathlib import Path

import networkx as nx
import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import abmfit
from abmfit.kernels.engines import source as sources
from abmfit.kernels.identity import identify
from abmfit.kernels.jit import cache
from abmfit.runner.catalogue import study_schema

SMALL = {"parameters": {"a": (0, 1)}, "sweep": {"points": 2}, "runs": 2, "executor": "threads"}
MODEL = """
import numpy as np
import {config}
from {far} import FAR
TABLE = np.loadtxt("{folder}/table.txt")
ARRAY = np.array([0.0, {array}])
def helper(x):
    return x + {code}
def model(rng, a, setting, given):
    total = helper({config}.LEVEL) + ARRAY[1] + TABLE[1] + FAR + setting + given[0]
    return np.full(2, total{read})
"""
INGREDIENTS = "code", "array", "constant", "far", "table", "setting", "data", "read"
NAMES = itertools.count()


def mean(**keys):
    return abmfit.sweep(**SMALL | keys).runs["mean"].mean()


class Project:
    """A model whose output is the sum of its ingredients, each of which comes in by another way."""

    def __init__(self, is_compiled):
        n, self.is_compiled = next(NAMES), is_compiled
        self.values, self.folder = dict.fromkeys(INGREDIENTS, 1), Path(f"project{n}").absolute()
        self.names = {"config": f"config{n}", "far": f"far{n}"}
        (self.folder / "elsewhere").mkdir(parents=True)

    def write(self):
        values, names = self.values, self.names
        read = "" if self.is_compiled else f' + float(open("{self.folder}/read.txt").read())'
        model = MODEL.format(**values | names | {"folder": self.folder, "read": read})
        files = {
            "model.py": model + "import abmfit\nmodel = abmfit.compiled(model)" * self.is_compiled,
            f"{names['config']}.py": f"from inner_{names['config']} import LEVEL",
            f"inner_{names['config']}.py": f"LEVEL = {values['constant']}.0",
            f"elsewhere/{names['far']}.py": f"FAR = {values['far']}.0",
            "table.txt": f"0 {values['table']}",
            "read.txt": str(values["read"]),
            "data.csv": f"y,x\n0,{values['data']}\n0,0\n",
        }
        for name, text in files.items():
            if not (file := self.folder / name).exists() or file.read_text() != text:
                file.write_text(text)

    def run(self):
        self.write()
        data = {"file": self.folder / "data.csv", "value": "y", "inputs": {"given": "x"}}
        return mean(
            model=f"{self.folder}/model.py:model",
            settings={"setting": self.values["setting"]},
            data=data,
        )

    @property
    def cold(self):
        return sum(self.values.values()) - self.values["read"] * self.is_compiled


@pytest.mark.parametrize("is_compiled", [False, True], ids=["plain", "compiled"])
def test_after_random_edits_a_study_gives_what_a_cold_run_would(is_compiled, monkeypatch):
    @settings(max_examples=2 if is_compiled else 20, suppress_health_check=list(HealthCheck))
    @given(
        st.lists(
            st.tuples(st.sampled_from(INGREDIENTS), st.integers(1, 3)), min_size=6, max_size=10
        )
    )
    def check(edits):
        project = Project(is_compiled)
        monkeypatch.syspath_prepend(project.folder / "elsewhere")
        for name, value in [("code", 1), *edits]:
            project.values[name] = value
            assert project.run() == project.cold, name

    check()


def test_a_constant_through_two_modules_reaches_compiled_code(monkeypatch):
    project = Project(is_compiled=True)
    monkeypatch.syspath_prepend(project.folder / "elsewhere")
    assert project.run() == 7
    project.values["constant"] = 500
    assert project.run() == 506


def test_a_numba_helper_that_was_compiled_before_its_constant_changed():
    scope = {"__name__": "notebook", "numba": numba, "LEVEL": 1.0}
    exec("@numba.njit\ndef level(): return LEVEL\ndef model(rng, a): return level()", scope)
    assert scope["level"]() == 1
    scope["LEVEL"] = 500.0
    assert mean(model=abmfit.compiled(scope["model"])) == 500


class Rule:
    def __init__(self, n):
        self._n = n


OBJECTS = {
    "graph": (nx.path_graph, lambda it: len(it.nodes)),
    "namespace": (lambda n: types.SimpleNamespace(n=n), lambda it: it.n),
    "distribution": (stats.norm, lambda it: it.mean()),
    "sparse": (lambda n: sparse.csr_array(np.diag([n, 0])), lambda it: it.sum()),
    "index": (lambda n: pd.Series([1.0], [n]), lambda it: it.index[0]),
    "mask": (lambda n: np.ma.masked_array(range(60), np.arange(60) >= n), lambda it: it.count()),
    "class": (lambda n: type("Rule", (), {"_N": n}), lambda it: it._N),
    "instance": (Rule, lambda it: it._n),
    "module": (lambda n: vars(it := types.ModuleType("own")).update(N=n) or it, lambda it: it.N),
}


@pytest.mark.parametrize("name", OBJECTS)
@pytest.mark.parametrize("is_a_setting", [True, False], ids=["setting", "global"])
def test_a_changed_object_is_another_study_and_an_equal_one_is_not(name, is_a_setting):
    make, read = OBJECTS[name]
    scope = {"__name__": "notebook", "read": read}
    exec(
        "def model(rng, a, thing=None): return float(read(THING if thing is None else thing))",
        scope,
    )

    def sweep(thing):
        scope["THING"] = None if is_a_setting else thing
        return abmfit.sweep(
            model=scope["model"], settings={"thing": thing} if is_a_setting else {}, **SMALL
        )

    used = make(5)
    results = [sweep(thing) for thing in (used, make(50), used, make(5))]
    assert [it.runs["mean"][0] for it in results] == [5, 50, 5, 5]
    assert len({it.folder for it in results}) == 2
    assert not any(it.warnings for it in results)


def test_which_of_two_known_functions_is_chosen_counts():
    assert identify([min, max, min]).digest != identify([min, max, max]).digest
    chain = None
    for _ in range(20_000):
        chain = Rule(chain)
    assert not identify(chain).unknown


def test_a_helper_that_is_edited_but_not_reloaded_is_known_by_its_loaded_code(monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("own_helper.py").write_text("def level(): return 1.0")
    helper = importlib.import_module("own_helper")
    Path("own_helper.py").write_text("def level(): return 500.0")
    assert mean(model=lambda rng, a: helper.level()) == 1
    importlib.reload(helper)
    assert mean(model=lambda rng, a: helper.level()) == 500


def test_what_cannot_be_identified_is_computed_afresh_and_nothing_is_lost():
    database = sqlite3.connect(":memory:", check_same_thread=False)
    database.execute("create table t as select 1 as n")

    def model(rng, a):
        return database.execute("select n from t").fetchone()[0] if a > 0.5 else 0

    keys = {"model": model, **SMALL, "workers": 1}
    first = abmfit.sweep(**keys), abmfit.sweep(**keys, out="named")
    database.execute("update t set n = 7")
    for result in abmfit.sweep(**keys), abmfit.sweep(**keys, out="named"):
        assert (result.runs["mean"].max(), "Connection" in result.warnings[0]) == (7, True)
    assert first[0].runs["mean"].max() == abmfit.load("named/_earlier/1").runs["mean"].max() == 1


def test_a_changed_library_shows_in_the_run_that_is_made_again(monkeypatch):
    def model(rng, a):
        return np.hypot(3, 4)

    assert mean(model=model) == mean(model=model, out="named") == 5
    monkeypatch.setattr(np, "hypot", np.add)
    assert mean(model=model) == 7
    with pytest.raises(abmfit.InputError, match="gave other numbers"):
        mean(model=model, out="named")


def test_a_folder_keeps_the_defaults_with_which_it_began(monkeypatch):
    keys = {"model": "ar1", "parameters": {"rho": (0, 0.9)}, "sweep": {"points": 3}, "out": "a"}
    whole = abmfit.sweep(**keys).runs
    for name in "answer.json", *sorted(Path("a/runs").rglob("*.parquet"))[::2]:
        Path("a" if name == "answer.json" else "", name).unlink()
    schema = study_schema()
    with monkeypatch.context() as later_release:
        later_release.setattr(schema.model_fields["runs"], "default", 80)
        schema.model_rebuild(force=True)
        resumed = abmfit.sweep(**keys)
        with pytest.raises(abmfit.InputError, match="it has runs = 50"):
            abmfit.sweep(**keys, runs=80)
    schema.model_rebuild(force=True)
    pd.testing.assert_frame_equal(resumed.runs, whole)
    assert "runs = 50" in resumed.warnings[0]


def test_parts_that_another_version_cut_differently_are_refused():
    keys = {"model": "ar1", "parameters": {"rho": (0, 0.9)}, "sweep": {"points": 3}, "out": "a"}
    abmfit.sweep(**keys)
    shutil.copy(*(f"a/runs/stage=sweep/runs-{n:012d}.parquet" for n in (0, 1)))
    with pytest.raises(abmfit.InputError, match="would mix them"):
        abmfit.sweep(**keys)


def test_a_folder_of_the_first_release_is_checked_against_one_of_its_rows():
    Path("level.txt").write_text("1")

    def model(rng, a):
        return float(Path("level.txt").read_text())

    assert mean(model=model, out="a") == 1
    manifest = json.loads(Path("a/manifest.json").read_text())
    del manifest["identity"], manifest["trial"]["probe"]
    Path("a/manifest.json").write_text(json.dumps(manifest))
    assert mean(model=model, out="a") == 1
    Path("level.txt").write_text("2")
    with pytest.raises(abmfit.InputError, match="gave other numbers"):
        mean(model=model, out="a")


@pytest.mark.parametrize("shares_its_folder", [False, True])
def test_a_script_that_is_edited_midway_never_gives_a_mixture(shares_its_folder):
    Path("level.sh").write_text("LEVEL=1")
    here = Path.cwd()
    edit = f"cd {here}; echo LEVEL=2 > level.sh; echo 'echo 3' > new; mv new run.sh"
    Path("run.sh").write_text(f". ./level.sh; echo $LEVEL; if [ $1 = 1.0 ]; then {edit}; fi")
    model = {"command": ["sh", "run.sh", "{a}"], "shared_folder": shares_its_folder}
    keys = {**SMALL, "model": model, "workers": 1}
    if shares_its_folder:
        with pytest.raises(abmfit.RunError, match=r"run\.sh changed while"):
            abmfit.sweep(**keys)
    else:
        assert set(abmfit.sweep(**keys).runs["mean"]) == {1}


def test_damaged_or_shared_machine_code_is_never_loaded(monkeypatch):
    def sweep():
        sources._LOADED.clear()
        return mean(model=abmfit.compiled(lambda rng, a: 2.0), out=f"out{next(NAMES)}")

    sweep()  # abmfit's own kernels stay in their usual cache
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(Path.cwd()))
    monkeypatch.setattr(cache, "cache_folder", cache.cache_folder.__wrapped__)
    sweep()
    (file,) = Path("abmfit").iterdir()
    sound = file.read_bytes()
    file.write_bytes(sound[:4096] + bytes(4096) + sound[8192:])
    assert cache._sound_content(file) is None
    assert sweep() == 2
    assert cache._sound_content(file)
    file.chmod(0o666)
    assert cache._sound_content(file) is None
    Path("abmfit").chmod(0o777)
    assert cache.cache_folder() != Path.cwd() / "abmfit"


@pytest.mark.parametrize(
    "read",
    [
        "float(os.environ['SHOCK'])",
        "float(np.loadtxt('shock.txt'))",
        "float(Path(FILE).read_text())",
        "importlib.import_module('shocks').SIZE",
        "importlib.import_module(NAME).SIZE",
    ],
)
def test_what_a_model_names_by_text_is_part_of_it(read, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    scope = {"__name__": "notebook", "FILE": "shock.txt", "NAME": "shocks", "np": np, "Path": Path}
    exec(f"import importlib, os\ndef model(rng, a): return {read} if a == 1 else 0.0", scope)
    for size in (1, 200):
        monkeypatch.setenv("SHOCK", str(size))
        Path("shock.txt").write_text(str(size))
        Path("shocks.py").write_text(f"SIZE = {size}")
        sys.modules.pop("shocks", None)
        importlib.invalidate_caches()
        assert abmfit.sweep(model=scope["model"], **SMALL).runs["mean"].max() == size


def test_a_script_that_a_commands_script_reads_is_part_of_it():
    Path("m.sh").write_text('. ./lib.sh; [ "$1" = 1.0 ] && echo $SIZE || echo 0')
    for size in (1, 200):
        Path("lib.sh").write_text(f"SIZE={size}")
        runs = abmfit.sweep(model={"command": ["sh", "m.sh", "{a}"]}, **SMALL).runs
        assert runs["mean"].max() == size


def test_a_shared_folders_inner_script_must_not_change_midway():
    Path("level.sh").write_text("LEVEL=1")
    Path("run.sh").write_text(
        ". ./level.sh; echo $LEVEL; if [ $1 = 1.0 ]; then echo LEVEL=2 > level.sh; fi"
    )
    model = {"command": ["sh", "run.sh", "{a}"], "shared_folder": True}
    with pytest.raises(abmfit.RunError, match=r"level\.sh changed while"):
        abmfit.sweep(model=model, **SMALL, workers=1)
