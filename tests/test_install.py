import json
import shutil
import subprocess
import sys
import zipfile

from helpers import ROOT

FOLDERS = ("app", "sweeps", "cluster", "storage", "kernels")


def test_a_wheel_holds_everything_and_runs_the_main_job(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in FOLDERS:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    wanted = {
        str(file.relative_to(source)).removeprefix("app/")
        for name in FOLDERS
        for file in (source / name).rglob("*.*")
    }
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("abmfit-*.whl"))) as wheel:
        assert {name.removeprefix("abmfit/") for name in wheel.namelist()} >= wanted
        wheel.extractall(site)

    job = f"""
import json, sys
sys.path.insert(0, {str(site)!r})
import abmfit
study = {str(ROOT / "examples" / "zosh.toml")!r}
result = abmfit.fit(study, data=abmfit.simulate(study).folder, runs=16, bootstrap={{"resamples": 4}})
print(json.dumps([sys.modules["abmfit.kernels"].__file__, list(result.intervals)]))
"""
    ran = subprocess.run([sys.executable, "-c", job], capture_output=True, text=True, check=True)
    assert json.loads(ran.stdout) == [
        str(site / "abmfit/kernels/__init__.py"),
        ["recency", "prior"],
    ]
