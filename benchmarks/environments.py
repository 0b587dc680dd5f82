"""Environments for the tools we compare with, kept under build/peers/ so that each is made once."""

import subprocess
import sys
from pathlib import Path

PEERS = Path(__file__).parents[1] / "build" / "peers"


def python_with(*requirements):
    """The interpreter of an environment that holds these, and not abmfit."""
    from uv import find_uv_bin

    folder = PEERS / "+".join(requirements).replace("==", "-")
    uv, python, complete = find_uv_bin(), folder / "bin" / "python", folder / "complete"
    if not complete.exists():
        create = [uv, "venv", "-q", "--allow-existing", "--python", sys.executable, folder]
        subprocess.run(create, check=True)
        install = [uv, "pip", "install", "-q", "--compile-bytecode", "--python", python]
        subprocess.run([*install, *requirements], check=True)
        complete.touch()
    return python


def python_with_npe():
    """The interpreter of the environment that holds abmfit with its extra for neural posteriors."""
    root = PEERS.parents[1]
    subprocess.run(["make", "--silent", "build/npe/ready"], cwd=root, check=True, stdout=sys.stderr)
    return root / "build" / "npe" / "bin" / "python"
