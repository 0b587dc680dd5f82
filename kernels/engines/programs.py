"""Finds a command's program, by the rules of the system that is to run it."""

import os
import re
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from abmfit.kernels.errors import InputError

_READ_BY_CMD = re.compile(r'[&|<>^%!"\r\n]')


def find_program(name: str, folder: Path) -> str | None:
    """A name with a slash is a path from `folder`, and any other is looked for on the PATH."""
    if "/" not in name and os.sep not in name:
        return shutil.which(name)
    endings = os.environ.get("PATHEXT", ".EXE").split(";") if sys.platform == "win32" else []
    found = (shutil.which(f"{folder / name}{it.lower()}") for it in (*endings, ""))
    return next(filter(None, found), None)


def as_started(words: Sequence[str], folder: Path, study: Path) -> list[str]:
    """The words for a run in `folder`.

    Windows would look for the program from this process's folder, and only as an .exe.
    """
    if sys.platform != "win32":
        return list(words)
    program = find_program(words[0], folder) or find_program(words[0], study) or words[0]
    if program.lower().endswith((".bat", ".cmd")):
        for word in filter(_READ_BY_CMD.search, (program, *words[1:])):
            raise InputError(
                f"model.command: Windows would read {word!r} as commands, since {words[0]} is a batch "
                'file. Leave out & | < > ^ % ! and ", or pass the text in a template.'
            )
    return [program, *words[1:]]
