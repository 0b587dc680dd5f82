"""A command's own folder, its templates, and the tables that it may print."""

from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import abmfit
from abmfit.cli import app
from abmfit.kernels.engines.printed import read_output

QUIETLY = {"executor": "threads", "workers": 2, "progress": False, "report": False}


def script(text):
    Path("model.sh").write_text(text)
    return ["sh", "model.sh"]


def test_parallel_runs_have_their_own_files_and_still_read_the_studys():
    Path("scale").write_text("10")
    Path("scratch").write_text("mine")
    command = script("echo $1 > scratch; sleep 0.05; echo $(( $(cat scratch) * $(cat scale) ))")
    model = {"command": [*command, "{a}"]}
    runs = abmfit.sweep(
        model=model, parameters={"a": {"choices": [1, 2, 3, 4]}}, runs=2, **QUIETLY
    ).runs
    assert (runs["mean"] == 10 * runs["a"]).all() and Path("scratch").read_text() == "mine"


def test_a_template_is_filled_and_a_fixed_file_is_read():
    Path("in.json").write_text(text := '{"a": {a}, "note": "{note}"}')
    Path("out.json").write_text("[99]")
    model = {
        "command": script("cp in.json out.json"),
        "templates": "in.json",
        "writes": "out.json",
        "settings": {"note": '", "a": 7, "b": "'},
    }
    runs = abmfit.sweep(model=model, parameters={"a": {"choices": [1, 2]}}, runs=1, **QUIETLY).runs
    assert runs["mean"].tolist() == [1, 2] and Path("in.json").read_text() == text


@pytest.mark.parametrize("text", ["1 2 3", "1\t2\t3", "[1] 1 2\n[3] 3", "  1\n  2\n  3"])
def test_numbers_apart_by_spaces(text):
    assert np.ravel(read_output(text)).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "text", ["x  y\n1  2\n3  4", '"x" "y"\n"1" 1 2\n"2" 3 4', "x;y\n1,0;2\n3;4"]
)
def test_tables_with_a_header(text):
    assert read_output(text) == {"x": (1, 3), "y": (2, 4)}


def test_the_netlogo_example_with_a_stand_in_that_writes_a_behaviorspace_table(monkeypatch):
    assert CliRunner().invoke(app, ["init", "netlogo", "."]).exit_code == 0
    Path("NetLogo_Console").write_text("""#!/bin/sh
cost=$(sed -n 's/.*<value value="\\(.*\\)".*/\\1/p' "$5")
cat > "${11}" <<END
"BehaviorSpace results (NetLogo 6.4.0)","Table version 2.0"
"model.nlogo"
"[run number]","movement-cost","[step]","count sheep"
"1","$cost","0","100"
"1","$cost","1","50"
"1","$cost","2","$cost"
END
""")
    Path("NetLogo_Console").chmod(0o700)
    monkeypatch.setenv("PATH", str(Path.cwd()), prepend=":")
    runs = abmfit.sweep("study.toml", runs=1, sweep={"points": 2}, **QUIETLY).runs
    assert [path.tolist() for path in runs["path"]] == [[50, *[it] * 99] for it in runs["cost"]]


def test_columns_without_a_header_can_be_named():
    model = {"command": script("echo 1 2; echo 3 6"), "returns": ["a", "b"]}
    runs = abmfit.sweep(model=model, runs=1, **QUIETLY).runs
    assert runs[["mean(a)", "mean(b)"]].values.tolist() == [[2, 4]]


def test_no_column_stands_for_one_that_has_text_among_its_numbers():
    model = {"command": script("echo step,price; echo 1,2; echo ' '; echo 2,oops")}
    assert abmfit.sweep(model=model, runs=1, **QUIETLY).runs["mean"][0] == 1.5
    with pytest.raises(abmfit.RunError, match="output 'price'"):
        abmfit.sweep(model=model, summary="mean(price)", runs=1, **QUIETLY)
