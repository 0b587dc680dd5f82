"""Runs programs so that neither they nor their children outlive their run, or this process."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO

# It forks, so that whoever ends this process's children does not end it too.
_WATCHDOG = """
import os, signal, sys
if not os.fork():
    groups = set()
    for line in sys.stdin:
        (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    for group in groups:
        try:
            os.killpg(group, signal.SIGKILL)
        except OSError:
            pass
"""


@cache
def _watchdog() -> int:
    """Start a process that kills the registered process groups when we die; return its pipe."""
    read_end, write_end = os.pipe()
    subprocess.run(
        [sys.executable, "-I", "-S", "-c", _WATCHDOG],
        stdin=read_end,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        check=True,
    )
    os.close(read_end)
    return write_end


def _kill_group(group: int) -> None:
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)


class Processes:
    """The running programs of one model, each in a process group of its own."""

    def __init__(self) -> None:
        self._groups: set[int] = set()
        self._lock = threading.Lock()
        self._closed = False

    def run(
        self, words: Sequence[str], folder: Path, seconds: float, out: IO[bytes], errors: IO[bytes]
    ) -> int | None:
        """Run a program for at most `seconds`. Return its exit code, or None if the time ran out."""
        with self._lock:
            if self._closed:  # stops the thread in the middle of its chunk
                raise KeyboardInterrupt
            watchdog = _watchdog()
            process = subprocess.Popen(
                words,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=errors,
                start_new_session=True,
            )
            self._groups.add(group := process.pid)
        timed_out = threading.Event()

        def expire() -> None:
            timed_out.set()
            _kill_group(group)

        timer = threading.Timer(seconds, expire)  # `wait(timeout)` would poll, and so end timed_out
        timer.daemon = True
        try:
            os.write(watchdog, b"+%d\n" % group)
            timer.start()
            process.wait()
        finally:
            timer.cancel()
            _kill_group(group)
            process.wait()
            with self._lock:
                self._groups.discard(group)
            os.write(watchdog, b"-%d\n" % group)
        return None if timed_out.is_set() else process.returncode

    def close(self) -> None:
        """End what is running, and start no more."""
        with self._lock:
            self._closed = True
            for group in self._groups:
                _kill_group(group)
