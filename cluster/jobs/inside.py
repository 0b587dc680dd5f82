"""Finds the Ray cluster on which this process runs, if a Ray job started it."""

import os
from contextlib import suppress

import psutil

_FLAG = "--gcs-address="


def own_cluster() -> str | None:
    """The address of the cluster that runs this job, or None outside a job.

    Ray fills in RAY_ADDRESS by a search of the machine, which can find another Ray. The node that
    started the job knows better.
    """
    if "RAY_JOB_CONFIG_JSON_ENV_VAR" not in os.environ:
        return None
    for parent in psutil.Process().parents():
        with suppress(psutil.Error):
            for word in parent.cmdline() if parent.name() == "raylet" else ():
                if word.startswith(_FLAG):
                    return word.removeprefix(_FLAG)
    return os.environ.get("RAY_ADDRESS", "auto")
