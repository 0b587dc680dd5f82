"""Runs programs so that neither they nor their children outlive their run, or this process."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

# It forks, so that whoever ends this process's children does not end it too.
_WATCHDOG = """
import ast, os, signal, sys
if not os.fork():
    groups, words = set(), ""
    for line in sys.stdin:
        if line[0] == "!":
            words = ast.literal_eval(line[1:])
        else:
            (groups.add if line[0] == "+" else groups.discard)(int(line[1:]))
    for group in groups:
        try:
            os.killpg(group, signal.SIGKILL)
        except OSError:
            pass
    sys.stderr.write(words)
"""


@cache
def _watchdog(process: int) -> int:
    """Start a process that outlives this one, to end its programs and say its last words; return its pipe."""
    read_end, write_end = os.pipe()
    words = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    subprocess.run(
        words, stdin=read_end, stdout=subprocess.DEVNULL, start_new_session=True, check=True
    )
    os.close(read_end)
    return write_end


def _tell_the_watchdog(line: str) -> None:
    os.write(_watchdog(os.getpid()), f"{line}\n".encode())


@contextmanager
def last_words(text: str) -> Iterator[None]:
    """They reach standard error if this process dies inside the block, however it does."""
    _tell_the_watchdog(f"!{text + chr(10)!a}")
    try:
        yield
    finally:
        _tell_the_watchdog("!''")


def start_group(words: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """A program in a process group of its own, which ends with this process at the latest."""
    _watchdog(os.getpid())
    process = subprocess.Popen(words, start_new_session=True, **options)
    _tell_the_watchdog(f"+{process.pid}")
    return process


def end_group(process: "subprocess.Popen[bytes]") -> None:
    _kill_group(process.pid)
    process.wait()
    _tell_the_watchdog(f"-{process.pid}")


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
            process = start_group(
                words, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=errors
            )
            self._groups.add(group := process.pid)
        timed_out = threading.Event()

        def expire() -> None:
            timed_out.set()
            _kill_group(group)

        timer = threading.Timer(seconds, expire)  # `wait(timeout)` would poll, and so end timed_out
        timer.daemon = True
        try:
            timer.start()
            process.wait()
        finally:
            timer.cancel()
            end_group(process)
            with self._lock:
                self._groups.discard(group)
        return None if timed_out.is_set() else process.returncode

    def close(self) -> None:
        """End what is running, and start no more."""
        with self._lock:
            self._closed = True
            for group in self._groups:
                _kill_group(group)
