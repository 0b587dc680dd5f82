"""For benchmarks that take hours: each piece runs in a process of its own, and its result is kept."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

from environments import python_with_npe

BUILD = Path(__file__).parents[1] / "build"


def kept(folder, name, arguments):
    """What a script prints as JSON. It runs with sbi at hand if the name asks for npe."""
    file = BUILD / folder / (re.sub(r"\W+", "-", name).strip("-") + ".json")
    if not file.exists():
        python = python_with_npe() if "npe" in name else sys.executable
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        printed = subprocess.check_output([python, *map(str, arguments)], env=one_thread)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(printed)
    return json.loads(file.read_text())
