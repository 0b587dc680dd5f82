"""Start-up

Whole processes with a warm cache, by turns. The small fit is of `weibull` on 200
simulated durations: 200 points of 16 runs, with standard errors and the verdict.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import by_turns, print_table, spread

STUDY = """
runs = 16
summary = ["mean", "std"]
model = { use = "weibull" }
parameters = { shape = { low = 0.5, high = 4 }, scale = { low = 0.5, high = 4 } }
data = { file = "data.csv" }
search = { evaluations = 200 }
"""
ABMFIT = Path(sys.executable).with_name("abmfit")


def main(folder):
    (folder / "study.toml").write_text(STUDY)
    np.savetxt(
        folder / "data.csv",
        np.random.default_rng(0).weibull(2, 200),
        header="duration",
        comments="",
    )
    # As after an install, where Python's own bytecode is cached too.
    environment = {
        key: text for key, text in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"
    }

    def run(*words):
        subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)

    def fit(report):
        return lambda: run(
            ABMFIT, "fit", "study.toml", report, "--out", tempfile.mkdtemp(dir=folder)
        )

    seconds = by_turns(
        {
            "importing NumPy": lambda: run(sys.executable, "-c", "import numpy"),
            "importing numba and pyarrow": lambda: run(
                sys.executable, "-c", "import numba, pyarrow"
            ),
            "`abmfit --help`": lambda: run(ABMFIT, "--help"),
            "A small fit, `--no-report`": fit("--no-report"),
            "A small fit with its report": fit("--report"),
        },
        rounds=5,
    )
    _, _, *ours = seconds
    peers = ["importing NumPy", *["importing numba and pyarrow"] * 2]
    rows = [
        [
            name,
            spread(seconds[name], " s"),
            peer,
            spread(np.divide(seconds[name], seconds[peer]), "×"),
        ]
        for name, peer in zip(ours, peers, strict=True)
    ]
    print_table(["Work", "Time", "Against", "Ratio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
