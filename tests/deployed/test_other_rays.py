"""A cluster of the oldest Ray that abmfit joins, which `make test-versions` installs."""

import json
import os
from pathlib import Path

import pytest
from helpers import command, files
from stock_ray import stock_head

pytestmark = pytest.mark.skipif("OLD_RAY" not in os.environ, reason="make test-versions runs these")


def test_it_is_not_started_but_is_joined_and_takes_jobs():
    old = {
        "PYTHONPATH": os.environ["OLD_RAY"],
        "ABMFIT_RESULTS": str(Path("on-the-head").absolute()),
    }
    sweep = "sweep", "study.toml", "--out"
    command("init", "function", ".")
    command(*sweep, "here", "--executor", "threads")
    refused = command(*sweep, "local", "--executor", "ray", env=os.environ | old)
    assert refused.returncode == 2 and "will not start Ray 2.44" in refused.stderr

    with stock_head("--dashboard-host=127.0.0.1", variables=old) as address:
        joined = command(*sweep, "joined", "--address", address, env=os.environ | old)
        assert joined.returncode == 0, joined.stderr
        mismatched = command(*sweep, "mismatched", "--address", address)
        assert mismatched.returncode == 2 and "2.44" in mismatched.stderr

        head = "--address", "http://127.0.0.1:8265"
        sent = command("submit", "sweep", "study.toml", "--json", *head)
        assert sent.returncode == 0, sent.stderr
        job = json.loads(sent.stdout)["job"]
        assert (log := command("logs", job, "--follow", *head)).returncode == 0, (
            log.stdout + log.stderr
        )
        assert (fetch := command("fetch", job, "--out", "fetched", *head)).returncode == 0, (
            fetch.stderr
        )
    assert files("fetched") == files("joined") == files("here") != {}
