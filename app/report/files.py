"""Files that a user asks for by name."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from abmfit.kernels.errors import InputError
from abmfit.storage.results.folder import with_home


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """The file's path, once its folder is there."""
    if "://" in str(path):
        raise InputError("Tables, plots and copies of a report go to this machine. Give a path.")
    file = with_home(path)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        yield file
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
