"""Carries files from the head in an errand's output, which the Jobs API port already serves.

Each file is a line of JSON with its name, size and digest, and then its bytes.
"""

import hashlib
import json
import os
import re
import time
from collections.abc import Iterable, Iterator
from typing import IO, Any

from abmfit.kernels.errors import InputError, RunError

_MARK = "abmfit-transfer "
FAILED = _MARK + json.dumps({"failed": True})
_LONGEST_LINE = 2**16
_SECONDS_KEPT = 6 * 3600
_PLAIN_PART = re.compile(r"[\w=+@%,-][\w=+@%,. -]*")

Files = Iterable[tuple[str, bytes]]


def serve(files: Files) -> None:
    """Write the files to standard output, wait to be interrupted, and give the disk space back."""
    with os.fdopen(os.dup(1), "wb") as output:
        try:
            send(files, output)
            time.sleep(_SECONDS_KEPT)
        except KeyboardInterrupt:
            pass
        output.truncate(0)


def send(files: Files, output: IO[bytes]) -> None:
    def write(content: bytes = b"", **header: object) -> None:
        output.write(f"\n{_MARK}{json.dumps(header)}\n".encode() + content)
        output.flush()

    count = 0
    try:
        for name, content in files:
            write(content, name=name, size=len(content), sha256=hashlib.sha256(content).hexdigest())
            count += 1
    except (InputError, RunError) as error:
        write(error=str(error))
    else:
        write(count=count)


def receive(stream: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    """One file at a time, each whole and with a name that stays inside a folder."""
    count = 0
    while "name" in (header := _next_header(stream)):
        name, content = header["name"], stream.read(header["size"])
        if not all(map(_PLAIN_PART.fullmatch, name.split("/"))):
            raise RunError(f"The cluster sent a file named {name!r}, which no results have.")
        if hashlib.sha256(content).hexdigest() != header["sha256"]:
            raise RunError(f"{name} was damaged on its way. Fetch again.")
        count += 1
        yield name, content
    if "error" in header:
        raise InputError(header["error"])
    if header["count"] != count:
        raise RunError(f"Only {count} of {header['count']} files arrived. Fetch again.")


def _next_header(stream: IO[bytes]) -> dict[str, Any]:
    said = ""
    while line := stream.readline(_LONGEST_LINE).decode(errors="replace"):
        if line.strip() == FAILED:
            raise RunError(f"The head could not send the files: {said}")
        if line.startswith(_MARK):
            try:
                return dict(json.loads(line.removeprefix(_MARK)))
            except ValueError:
                break
        said = line.strip() or said
    raise RunError("The transfer was cut short. Fetch again.")
