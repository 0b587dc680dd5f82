import os
import sys
from pathlib import Path

import pytest

LAUNCHER = f"""#!{sys.executable} -IS
import ctypes, subprocess, sys
with_us = lambda: ctypes.CDLL(None).prctl(1, 9)
sys.exit(subprocess.call([{sys.executable!r}, *sys.argv[1:]], preexec_fn=with_us))
"""
"""Like python.exe in a Windows virtual environment, whose child is the real Python and dies with it."""


@pytest.fixture(scope="session")
def windows(tmp_path_factory):
    """The environment of a process in which abmfit meets Windows' rules."""
    if sys.platform != "linux":
        pytest.skip("the rules are imitated on Linux")
    launcher = tmp_path_factory.mktemp("venv") / "python.exe"
    launcher.write_text(LAUNCHER)
    launcher.chmod(0o755)
    return os.environ | {
        "LAUNCHER": str(launcher),
        "PYTHONPATH": str(Path(__file__).with_name("rules")),
        "PYTHONIOENCODING": "cp1252",
        "PYTHONWARNDEFAULTENCODING": "1",
    }
