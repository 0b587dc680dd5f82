"""Jobs on a real cluster of a head and two workers, driven through the command line."""

import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from helpers import files
from typer.testing import CliRunner

import abmfit
from abmfit.cli import app
from abmfit.cluster.jobs import transfer
from abmfit.cluster.service import start_cluster
from abmfit.jobs.head import _require, results_at
from abmfit.jobs.submit import submit

MODEL = """
from pathlib import Path
from steps import walk

def model(rng, level):
    return walk(rng, level + float((Path(__file__).parent / "../shift.txt").read_text()))
"""
FIT = """
runs = 3
summary = ["mean", "own.py:top"]
model = { use = "../code/model.py:model", files = ["../shift.txt"] }
parameters = { level = { low = 0, high = 2 } }
data = { value = "y" }
search = { evaluations = 30 }
"""
RACE = """
runs = 3
summary = ["mean"]
model = { use = "own.py:shifted" }
parameters = { level = { low = 0, high = 3 } }
data = { file = "seen.csv", value = "y", block = "town" }
search = { evaluations = 20 }
[race.rivals.scaled]
model = { use = "rival.py:scaled" }
parameters = { scale = { low = 0.1, high = 1 } }
"""
GATED = """
import os, time

def model(rng, level, begun, gate):
    while level > 0.6 and os.path.exists(begun) and not os.path.exists(gate):
        time.sleep(0.05)
    return level + rng.random()
"""


def write(texts):
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def cli(*words, code=0):
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.stderr if code else done.stdout


def ask(*words):
    return json.loads(cli(*words, "--json"))


def contents(folder):
    found = (each for each in Path(folder).rglob("*") if each.is_file())
    return {str(each.relative_to(folder)): each.read_bytes() for each in found}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture(scope="module")
def running():
    folder = tempfile.mkdtemp(prefix="jobs-", dir="/tmp")
    with pytest.MonkeyPatch.context() as patch:  # only the head has the credentials
        patch.setenv("AWS_ACCESS_KEY_ID", "key")
        patch.setenv("AWS_SECRET_ACCESS_KEY", "secret")
        cluster = start_cluster(folder, nodes=2, cpus=1)
    yield cluster
    cluster.stop()
    shutil.rmtree(folder, ignore_errors=True)


@pytest.fixture
def cluster(running, monkeypatch):
    monkeypatch.setenv("RAY_API_SERVER_ADDRESS", running.jobs_address)
    monkeypatch.setenv("RAY_AUTH_TOKEN", running.token)
    return running


@pytest.fixture
def study():
    write(
        {
            "mine/a b; $(c)/study.toml": FIT,
            "mine/a b; $(c)/own.py": "def top(series):\n    return series.max()\n",
            "mine/a b; $(c)/secret.txt": "private",
            "mine/code/model.py": MODEL,
            "mine/code/steps.py": "def walk(rng, level):\n    return rng.normal(level, 1, 5)\n",
            "mine/code/unused.py": "",
            "mine/shift.txt": "0.5",
            "mine/lab/seen.csv": "y\n1\n2\n1.5\n0.5\n1\n",
        }
    )
    return Path("mine/a b; $(c)/study.toml")


def test_a_fetched_fit_equals_the_laptops(cluster, study):
    data = ["--data", "mine/lab/seen.csv"]
    here = ask("fit", study, *data, "--executor", "threads", "--out", "here")
    job = ask("submit", study, *data)["job"]
    shutil.rmtree("mine")
    assert "simulations" in cli("logs", job, "--follow")
    assert {"job": job, "state": "succeeded"}.items() <= ask("status", job).items()
    fetched = ask("fetch", job)
    assert fetched == here | {"folder": f"abmfit-results/{job}"}
    assert contents(fetched["folder"]) == contents("here")
    assert job in cli("status") and "errand" not in cli("status")

    other = abmfit.sweep(
        model=lambda rng, x: x, parameters={"x": (0, 1)}, runs=1, executor="threads", out="other"
    )
    before = contents(other.folder)
    assert "another study" in cli("fetch", job, "--out", "other", code=2)
    assert contents("other") == before


def test_a_race_that_writes_to_s3_equals_the_laptops(cluster, s3):
    rows = (f"{town},{level + town / 10}" for town in range(3) for level in (1, 2, 1.5))
    write(
        {
            "study.toml": RACE,
            "own.py": "def shifted(rng, level):\n    return rng.normal(level, 1, 3)\n",
            "rival.py": "def scaled(rng, scale):\n    return rng.normal(0, scale, 3)\n",
            "seen.csv": "\n".join(["town,y", *rows]),
        }
    )
    here = ask("race", "study.toml", "--executor", "threads", "--out", "here")
    job = ask("submit", "race", "study.toml", "--out", s3.replace("key:secret@", ""))["job"]
    cli("logs", job, "--follow")
    assert abmfit.load(s3).winner == here["winner"] == "study"
    assert ask("fetch", job, "--out", "fetched") == here | {"folder": "fetched"}
    assert files("served/bucket/study") == files("fetched") == files("here")


def test_a_stopped_job_resumes_and_a_running_one_is_left_alone(cluster):
    gate, out = Path("gate").absolute(), "it's; $(odd)"
    begun = cluster.results / out / "manifest.json"
    write(
        {
            "gated.py": GATED,
            "points.csv": "level\n" + "".join(f"{n / 10}\n" for n in range(1, 10)),
            "study.toml": f"""
                runs = 2
                model = {{ use = "gated.py:model", settings = {{ begun = "{begun}", gate = "{gate}" }} }}
                sweep = {{ points = "{Path("points.csv").absolute()}" }}
            """,
        }
    )
    words = "submit", "sweep", "study.toml", "--out", out
    cli("sweep", "study.toml", "--executor", "threads", "--out", "here")
    job = ask(*words)["job"]
    assert not ask(*words)["submitted"]
    wait_for(lambda: begun.exists() or ask("status", job)["state"] == "failed")
    assert "has stopped" in cli("stop", job)
    assert ask("fetch", job, "--out", "half")["finished"] is False

    gate.touch()
    assert ask(*words).items() >= {"job": job, "submitted": True}.items()
    cli("sweep", "study.toml", "--executor", "threads", "--out", "half")
    cli("logs", job, "--follow")
    assert contents(begun.parent) == contents("half") == contents("here")


def test_a_wheel_is_installed_for_the_workers(cluster):
    with zipfile.ZipFile(wheel := "tiny-1.0-py3-none-any.whl", "w") as archive:
        archive.writestr("tiny.py", "VALUE = 7.0")
        archive.writestr("tiny-1.0.dist-info/RECORD", "")
        archive.writestr(
            "tiny-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: tiny\nVersion: 1.0\n"
        )
        archive.writestr("tiny-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
    write(
        {
            "uses.py": "def model(rng, x):\n    import tiny\n    return tiny.VALUE\n",
            "study.toml": """
                runs = 1
                model = { use = "uses.py:model" }
                sweep = { points = [{ x = 1 }, { x = 2 }] }
            """,
        }
    )
    job = ask("submit", "sweep", "study.toml", "--pip", wheel)["job"]
    cli("logs", job, "--follow")
    assert set(abmfit.load(cluster.results / job).table("runs")["mean"]) == {7.0}


def test_plain_ray_job_submit_uses_the_cluster(cluster):
    write(
        {
            "where.py": "import ray\ndef model(rng, x):\n    return len(ray.nodes())\n",
            "study.toml": 'runs = 1\nmodel.use = "where.py:model"\nsweep.points = [{ x = 1 }]\n',
        }
    )
    out = Path("out").absolute()
    words = ["job", "submit", "--", "abmfit", "sweep", Path("study.toml").absolute(), "--out", out]
    done = subprocess.run(
        [Path(sys.executable).with_name("ray"), *words],
        env=os.environ | {"RAY_AUTH_MODE": "token"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert list(abmfit.load(out).table("runs")["mean"]) == [3]


def test_only_what_the_study_names_is_packed(study):
    class Recorder:
        def start(self, name, words, *, library, folder, **_):
            return [zipfile.ZipFile(io.BytesIO(p.archive)).namelist() for p in (library, folder)]

    library, folder = submit(Recorder(), "fit", study, data=Path("mine/lab/seen.csv"))
    assert {name.removeprefix("study/") for name in folder} == {
        *("a b; $(c)/own.py", "a b; $(c)/study.toml", "code/model.py", "code/steps.py"),
        *("lab/seen.csv", "shift.txt", "ticket.json"),
    }
    assert {"abmfit/api.py", "abmfit/kernels/model.py", "abmfit/sweeps/drivers/work.py"} <= set(
        library
    )


def test_mistakes_are_refused_before_anything_is_sent(cluster, study):
    before = [each["job"] for each in ask("status")]
    assert "needs data" in cli("submit", study, code=2)
    assert "Did you mean 'sweep'" in cli("submit", "swep", study, code=2)
    assert "not a requirement" in cli("submit", study, "--pip", "a b", code=2)
    assert "workers is 0" in cli("submit", study, "--workers", 0, code=2)
    assert "has no job" in cli("stop", "nothing", code=2)
    assert [each["job"] for each in ask("status")] == before


def test_a_client_without_the_token_is_refused(cluster, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "wrong")
    assert "refused the token" in cli("status", code=2)
    for name in ("RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH", "RAY_AUTH_MODE"):
        monkeypatch.delenv(name, raising=False)
    assert "needs a token" in cli("submit", "study.toml", code=2)


def test_a_wrong_address_is_explained(cluster, monkeypatch, tmp_path):
    assert "something other than" in cli("status", "--address", cluster.gcs_address, code=2)
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        assert "Cannot reach" in cli("status", "--address", address, code=2)
    for name in ("RAY_API_SERVER_ADDRESS", "RAY_ADDRESS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("ABMFIT_CLUSTER", str(tmp_path / "none"))
    assert "No cluster is named" in cli("status", code=2)


def test_other_versions_are_explained():
    class OldHead(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"ray_version": "2.9.0"}')

    with HTTPServer(("127.0.0.1", 0), OldHead) as server:
        threading.Thread(target=server.handle_request).start()
        address = f"127.0.0.1:{server.server_port}"
        assert "runs Ray 2.9.0" in cli("submit", "study.toml", "--address", address, code=2)
    with pytest.raises(abmfit.InputError, match=r"with --pip 'numpy<1'$"):
        _require(["numpy<1", "scipy", "ray<2"])


def test_a_large_file_arrives_whole(cluster):
    folder = cluster.results / "sweep-0123456789ab"
    (folder / "runs").mkdir(parents=True)
    (folder / "runs" / "large.parquet").write_bytes(bytes(range(256)) * 40_000)
    manifest = {"format": 1, "analysis": "sweep", "fingerprint": "0123456789ab"}
    (folder / "manifest.json").write_text(json.dumps(manifest))
    assert contents(ask("fetch", folder.name)["folder"]) == contents(folder)


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("../up", str, "no results have"),
        ("/top", str, "no results have"),
        ("runs/a", lambda sent: sent.replace("MTIz", "MTAz"), "damaged"),
        ("runs/a", lambda sent: sent[:-20], "cut short"),
    ],
)
def test_a_bad_transfer_is_noticed(name, spoil, message):
    transfer.send([(name, b"12345")], stream := io.StringIO())
    with pytest.raises(abmfit.RunError, match=message):
        list(transfer.receive(iter(spoil(stream.getvalue()).splitlines())))


def test_a_tilde_on_the_head_means_home_only_where_it_names_one(monkeypatch):
    monkeypatch.delenv("ABMFIT_RESULTS", raising=False)
    assert results_at("~/fit") == str(Path.home() / "fit")
    assert results_at("~no-such-user") == str(Path.home() / "abmfit-results" / "~no-such-user")
