"""The model of the fault drills. It is slow enough to be interrupted, and notes every call."""

import os
import time
from pathlib import Path

SECONDS = 0.01


def noted(rng, level, scale, folder, length=4):
    values = level + scale * rng.standard_normal(length)
    with Path(folder, "calls").open("a") as calls:
        calls.write(f"{os.getpid()} {values[0].hex()}\n")
    time.sleep(SECONDS)
    while Path(folder, "hold").exists():
        time.sleep(SECONDS)
    return values
