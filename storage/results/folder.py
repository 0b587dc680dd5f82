"""A folder in which a file is either whole or absent."""

import contextlib
import os
import posixpath
import uuid
from collections.abc import Iterator
from pathlib import Path

from pyarrow import fs

from abmfit.kernels.errors import InputError, RunError

DRAFTS = "_drafts"


class Folder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.location = os.fspath(location)
        self.files = fs.LocalFileSystem()
        self.root = Path(location).expanduser().absolute().as_posix()
        if self.files.get_file_info(self.root).type == fs.FileType.File:
            raise InputError(f"{self.location} is a file. Results need a folder.")

    def path(self, name: str) -> str:
        return posixpath.join(self.root, name).rstrip("/")

    def names(self, under: str = "", *, recursive: bool = True) -> list[str]:
        """The files below `under`, in order; or, if not `recursive`, its files and folders."""
        selector = fs.FileSelector(self.path(under), recursive=recursive, allow_not_found=True)
        found = self.files.get_file_info(selector)
        return sorted(
            entry.path[len(self.root) + 1 :] for entry in found if entry.is_file or not recursive
        )

    def read(self, name: str) -> bytes | None:
        try:
            with self.files.open_input_file(self.path(name)) as file:
                return bytes(file.read())
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        draft = self.path(f"{DRAFTS}/{uuid.uuid4().hex}")
        with self._explaining(name):
            for path in (draft, self.path(name)):
                self.files.create_dir(posixpath.dirname(path))
            with self.files.open_output_stream(draft) as file:
                file.write(content)
            self.files.move(draft, self.path(name))

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.files.delete_file(self.path(name))

    def remove_folder(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.files.delete_dir(self.path(name))

    @contextlib.contextmanager
    def _explaining(self, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else str(error)
            raise RunError(
                f"Could not write {name} in {self.location}: {cause}. What was written before is "
                "kept: mend this, then run the same command to go on."
            ) from None
