import functools
import gc
import pickle
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import mesa
import numpy as np
import psutil
import pytest
from helpers import ABMFIT, ar1, files, series

import abmfit
from abmfit.kernels.engines.mesa import MesaModel
from abmfit.kernels.engines.printed import read_output
from abmfit.kernels.engines.returned import RunFailedError
from abmfit.runner.catalogue import read_study
from abmfit.study import Setup

PYTHON = [sys.executable, "-I", "-S"]


def sweep(model, executor="threads", **keys):
    keys = {"parameters": {"rho": (0, 0.5)}, "sweep": {"points": 2}, "runs": 2, **keys}
    return abmfit.sweep(model=model, executor=executor, workers=2, progress=False, **keys)


def on_both(model, **keys):
    threads, on_ray = (sweep(model, kind, out=kind, **keys) for kind in ("threads", "ray"))
    assert files(threads.folder) == files(on_ray.folder) != {}
    return threads


def loaded(**model):
    return Setup(read_study({"model": model}, {}))


def in_a_notebook(cell):
    scope = {"__name__": "__main__"}
    exec(compile(cell, "<cell 1>", "exec"), scope)
    return scope["model"]


def test_a_notebook_function_with_global_generators_and_a_late_import(ray):
    Path("late_helper.py").write_text("SHIFT = 100")
    model = in_a_notebook("""
import random, numpy as np
def model(rng, rho):
    from late_helper import SHIFT
    return SHIFT + rho + random.random() + np.random.random()
""")
    runs = on_both(model).runs
    assert runs["mean"].between(100, 103).all() and runs["mean"].nunique() == 4
    Path("late_helper.py").write_text("SHIFT = 2000")
    with pytest.raises(abmfit.InputError, match="model source"):
        sweep(model, out="threads")


def test_the_callers_generators_are_left_as_they_were():
    def draws(between):
        random.seed(3)
        np.random.seed(3)
        between()
        return random.random(), np.random.random()

    assert draws(lambda: sweep(ar1)) == draws(lambda: None)


class Shifted:
    def __init__(self, level):
        self.level = level

    def __call__(self, rng, rho):
        return ar1(rng, rho, self.level)


def test_partials_and_callable_objects(ray):
    assert on_both(functools.partial(ar1, level=3.0)).runs.equals(sweep(Shifted(3.0), "ray").runs)
    assert sweep(Shifted(3.0)).folder != sweep(Shifted(4.0)).folder


@pytest.mark.parametrize("way", ["function", "command"])
def test_files_travel_to_a_worker_that_lacks_the_folder(way):
    Path("study/code").mkdir(parents=True)
    Path("study/table.bin").write_bytes(b"\r\n\r\n")
    Path("study/code/beside.py").write_text("TIMES = 10")
    Path("study/code/model.py").write_text("""
from pathlib import Path
def model(rng):
    import beside
    return beside.TIMES * len((Path(__file__).parents[1] / "table.bin").read_bytes())
""")
    Path("study/run.sh").write_text("#!/bin/sh\necho $(( 10 * $(wc -c < table.bin) ))")
    Path("study/run.sh").chmod(0o700)
    how = 'use = "code/model.py:model"' if way == "function" else 'command = ["./run.sh"]'
    Path("study/s.toml").write_text(f'[model]\n{how}\nfiles = ["table.bin"]')
    setup = Setup(read_study("study/s.toml", {}))
    Path("study/table.bin").write_bytes(b"other")
    assert Setup(read_study("study/s.toml", {})).model_fingerprint != setup.model_fingerprint
    sent = pickle.dumps(setup.model)
    shutil.rmtree("study")
    assert series(pickle.loads(sent), 1)[0][0]["value"].item() == 40


class Walk(mesa.Model):
    def __init__(self, rho=0.5, stop=1000):
        super().__init__()
        self.begin(rho, stop)

    def begin(self, rho, stop):
        self.rho, self.stop, self.x = rho, stop, 0.0
        mesa.Agent(self)
        self.datacollector = mesa.DataCollector({"x": "x", "step": "steps", "name": lambda _: "a"})
        self.datacollector.collect(self)

    def step(self):
        self.x = self.rho * self.x + self.random.random() + self.rng.random()
        self.running = self.steps < self.stop
        self.datacollector.collect(self)


class SeededWalk(Walk):
    def __init__(self, seed, rho=0.5):
        mesa.Model.__init__(self, seed=seed)
        self.begin(rho, 1000)


@pytest.mark.parametrize("kind", [Walk, SeededWalk])
def test_a_mesa_class_is_reproducible_and_is_not_kept_alive(kind, ray):
    runs = on_both(kind, settings={"length": 7}, summary="last").runs
    assert sorted(runs.iloc[:, -2:].nunique()) == [1, 4]
    gc.collect()
    assert not any(isinstance(model, Walk) for model in mesa.Agent._ids)


def test_a_mesa_model_gives_one_value_a_step_until_it_stops():
    for settings, steps in (({"length": 5}, 5), ({"length": 5, "stop": 3}, 3)):
        ((outputs,),) = series(MesaModel(Walk), 1, **settings)
        assert list(outputs) == ["x", "step"]
        assert outputs["step"].ravel().tolist() == list(range(1, steps + 1))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1.5\n", [1.5]),
        ("1\n2\n", [[1], [2]]),
        ("1,2,3", [1, 2, 3]),
        ("[1, 2]", [1, 2]),
        ('{"a": [1, 2], "b": 3, "c": "text"}', {"a": [1, 2], "b": 3}),
        ('[{"a": 1}, {"a": 2}]', {"a": [1, 2]}),
        ('"","a","b"\r\n"1",5,x\r\n"2",TRUE,y', {"a": (5, 1)}),
    ],
)
def test_what_a_command_may_print(text, expected):
    np.testing.assert_equal(read_output(text), expected)


@pytest.mark.parametrize("text", ["", "hello", "{oops", "a,b\n1", "1\nx"])
def test_what_a_command_may_not_print(text):
    with pytest.raises(RunFailedError, match="output"):
        read_output(text)


def test_arguments_reach_a_command_as_they_are():
    text = "$(touch hit); {seed} *"
    code = f"import sys; print(int(sys.argv[1:] == [{text.encode().hex()!r}, '{{other}}']))"
    code = code.replace("sys.argv[1:]", "[sys.argv[1].encode().hex(), sys.argv[2]]")
    model = loaded(command=[*PYTHON, "-c", code, "{text}", "{other}"]).model
    assert series(model, 1, text=text)[0][0]["value"].item() == 1

    code = "import sys; print(int(sys.argv[1] == '--rho=0.5' and sys.argv[2][:7] == '--seed='))"
    model = loaded(command=[*PYTHON, "-c", code]).model
    assert series(model, 1, rho=0.5)[0][0]["value"].item() == 1


def test_a_command_reads_inputs_and_writes_a_file():
    data = {"file": {"y": [1.0, 2, 3], "x": [4.0, 5, 9]}, "value": "y", "inputs": {"x": "x"}}
    result = sweep({"command": ["cp", "{x}", "{output}"]}, parameters={}, data=data)
    assert result.runs["mean"].tolist() == [6, 6]


def test_a_commands_failures_read_the_same_on_both_executors(ray):
    script = '[ "$0" = 0.0 ] && echo 1 > "$1" || (echo "no $1" >&2; exit 3)'
    result = on_both({"command": ["sh", "-c", script, "{rho}", "{output}"]})
    assert set(result.table("failures").reason) == {"the command exited with code 3: no output"}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"command": ["no-such-program"]}, "no program 'no-such-program'"),
        ({"command": "echo 1"}, "list its words"),
        ({"command": ["echo", "{rh}", "{seed}"]}, "never get 'rho'"),
        ({"command": ["echo"], "use": ar1}, "either use"),
        ({"use": ar1, "timeout": 0}, "timeout"),
        ({"use": ar1, "files": ["absent.csv"]}, "no file"),
    ],
)
def test_mistakes_in_the_model_table(model, message):
    with pytest.raises(abmfit.InputError, match=message):
        sweep(model)


SLEEPER = ["sh", "-c", "sleep 100 & echo $! > child.new; mv child.new child; wait"]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def child_is_gone():
    try:
        return psutil.Process(int(Path("child").read_text())).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_time_limit_ends_the_whole_group():
    (failure,) = series(loaded(command=SLEEPER, timeout=0.5, shared_folder=True).model, 1)
    assert failure.reason == "the command passed its time limit of 0.5 s"
    eventually(child_is_gone)


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_a_command_does_not_outlive_the_driver(ending):
    Path("s.toml").write_text(f"[model]\ncommand = {SLEEPER}\nshared_folder = true")
    with subprocess.Popen([*ABMFIT, "sweep", "s.toml"], stderr=subprocess.DEVNULL) as driver:
        try:
            eventually(Path("child").exists)
        finally:
            driver.send_signal(ending)
    eventually(child_is_gone)
