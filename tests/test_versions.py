"""Private parts of Ray and numba stay in one place each, behind a check of the version."""

import re
import subprocess
import sys
import tomllib

import pytest
from helpers import ROOT
from packaging.requirements import Requirement

from abmfit import InputError
from abmfit.cluster import ray_internals
from abmfit.cluster.local import local_ray
from abmfit.cluster.service import start_cluster
from abmfit.kernels.jit import internals

SOURCES = [
    it
    for name in ("app", "sweeps", "cluster", "storage", "kernels")
    for it in (ROOT / name).rglob("*.py")
]


def importing(pattern):
    found = (it for it in SOURCES if re.search(rf"(?m)^\s*(from|import) {pattern}", it.read_text()))
    return {it.relative_to(ROOT).as_posix() for it in found}


def test_private_parts_are_imported_in_one_place():
    assert importing(r"ray\.(?!exceptions)") == {"cluster/ray_internals.py"}
    documented = r"extending|core\.typeconv|core import ((cgutils|errors|event|types)(, )?)+$"
    assert {it.rpartition("/")[0] for it in importing(rf"numba\.(?!{documented})")} == {
        "kernels/jit"
    }


@pytest.mark.parametrize(
    ("name", "oldest", "newest"),
    [
        ("ray", ray_internals.OLDEST_JOINED, ray_internals.NEWEST_STARTED),
        ("numba", internals.OLDEST, internals.NEWEST),
    ],
)
def test_the_checks_agree_with_the_pins(name, oldest, newest):
    pins = map(
        Requirement, tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    )
    [pin] = (it.specifier for it in pins if it.name == name)
    assert pin == f">={oldest[0]}.{oldest[1]},<{newest[0]}.{newest[1] + 1}"


@pytest.mark.parametrize("version", ["2.54.1", "2.99.0", "3.0.0.dev0"])
def test_an_unknown_ray_is_not_started(monkeypatch, version):
    monkeypatch.setattr(ray_internals.metadata, "version", lambda _: version)
    monkeypatch.setattr("abmfit.cluster.local.is_attached", lambda: False)
    with pytest.raises(InputError, match=f"will not start Ray {version}"), local_ray():
        pass
    with pytest.raises(InputError, match="will not start"):
        start_cluster("cluster", nodes=1, cpus=1)


def test_an_unknown_numba_is_named():
    program = "import numba; numba.version_info = numba.version_info._replace(short=(0, 99))\n"
    program += "import abmfit.kernels.jit"
    assert (
        "pip install 'numba>="
        in subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    )
