"""A model that is an external program: it takes command-line arguments and writes CSV or JSON."""

import csv
import json
import math
import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from abmfit.kernels.engines.processes import Processes
from abmfit.kernels.engines.python import InterpretedModel, RunFailedError
from abmfit.kernels.errors import InputError
from abmfit.kernels.fingerprint import fingerprint
from abmfit.kernels.generator import BlockSeed
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import REQUIRED, SIZES, Call

_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
_RESERVED = ("seed", "output")
_BYTES_KEPT, _CHARACTERS_IN_A_REASON = 20_000, 400


class CommandModel(InterpretedModel):
    takes_any_argument = True
    releases_gil = True

    def __init__(self, words: Sequence[str], seconds: float, folder: Path) -> None:
        self._words, self._seconds, self._folder = tuple(words), seconds, folder
        self.name = Path(words[0]).name
        self._named = {name for word in words for name in _PLACEHOLDER.findall(word)}
        self.defaults = dict.fromkeys(SIZES.keys() & self._named, REQUIRED)
        self._processes = Processes()

    def fingerprint(self) -> str:
        return fingerprint(self._words)

    @contextmanager
    def in_use(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._processes.close()

    def check(self, call: Call, layout: Layout) -> None:
        super().check(call, layout)
        program = self._words[0]
        if not shutil.which(self._folder / program if os.sep in program else program):
            if (self._folder / program).is_file():
                fix = f'Make it executable and write "./{self.name}", or put its interpreter first.'
            elif " " in program:
                fix = "No shell splits the command, so give each word as an item of the list."
            else:
                fix = "Install it, or give its full path."
            raise InputError(f"model.command: there is no program {program!r} to run. {fix}")
        for name in call.names:
            if name in _RESERVED:
                raise InputError(f"abmfit fills in {{{name}}} itself. Rename or remove {name!r}.")
            if name not in self._named and self._has_placeholders(call.names):
                raise InputError(
                    f'model.command: it would never get {name!r}. Add "{{{name}}}" to it.'
                )

    def _has_placeholders(self, names: Collection[str]) -> bool:
        return not self._named.isdisjoint([*names, *_RESERVED, *SIZES])

    def simulate(self, seed: BlockSeed, arguments: dict[str, Any]) -> Any:
        with tempfile.TemporaryDirectory(prefix="abmfit-run-", ignore_cleanup_errors=True) as name:
            scratch = Path(name)
            words = self._filled({**arguments, "seed": seed.small}, scratch)
            with (scratch / "stdout").open("wb") as out, (scratch / "stderr").open("w+b") as errors:
                try:
                    code = self._processes.run(words, self._folder, self._seconds, out, errors)
                    return self._result(code, scratch, errors)
                except RunFailedError as failure:
                    failure.add_note(f"$ cd {shlex.quote(str(self._folder))}")
                    failure.add_note(f"$ {shlex.join(words)}\n{_tail(errors)}")
                    raise

    def _filled(self, arguments: dict[str, Any], scratch: Path) -> list[str]:
        texts = {
            name: _as_text(value, scratch / f"input-{place}.csv")
            for place, (name, value) in enumerate(arguments.items())
        }
        if not self._has_placeholders(texts):
            return [*self._words, *(f"--{name}={text}" for name, text in texts.items())]
        texts["output"] = str(scratch / "output")
        return [_PLACEHOLDER.sub(lambda at: texts.get(at[1], at[0]), word) for word in self._words]

    def _result(self, code: int | None, scratch: Path, errors: IO[bytes]) -> Any:
        if code is None:  # how far it got differs from machine to machine, so that is left out
            raise RunFailedError(f"the command passed its time limit of {self._seconds:g} s")
        if code:
            said = _tail(errors)
            for folder in (scratch, self._folder):  # these differ from worker to worker
                for form in (folder.resolve(), folder):
                    said = said.replace(f"{form}{os.sep}", "")
            said = " ".join(said.split())[-_CHARACTERS_IN_A_REASON:]
            ending = f"exited with code {code}" if code > 0 else f"was ended by signal {-code}"
            raise RunFailedError(f"the command {ending}: {said}".removesuffix(": "))
        file = scratch / ("output" if "output" in self._named else "stdout")
        return read_output(file.read_text("utf-8-sig", "replace") if file.is_file() else "")


def _as_text(value: Any, file: Path) -> str:
    """An argument as a command-line word. An array is saved to `file` as CSV, and given by path."""
    if isinstance(value, np.ndarray):
        np.savetxt(file, value, fmt="%.17g", delimiter=",")
        return str(file)
    return json.dumps(value) if isinstance(value, bool | list | tuple | dict) else str(value)


def _tail(stream: IO[bytes]) -> str:
    stream.seek(max(0, stream.seek(0, os.SEEK_END) - _BYTES_KEPT))
    return stream.read().decode(errors="replace").strip()


_MISSING = ("", "NA", "missing")
_TRUTHS = {"true": 1.0, "false": 0.0}


def read_output(text: str) -> Any:
    """Parse the CSV or JSON that a command wrote into a number, a list, or a dict of those."""
    if not (text := text.strip()):
        raise RunFailedError("the command wrote no output")
    try:
        return _from_json(json.loads(text)) if text[0] in "[{" else _from_csv(text)
    except (ValueError, csv.Error) as error:
        raise RunFailedError(
            f"the command's output is neither CSV nor JSON of numbers ({error}): {text[:80]!r}"
        ) from None


def _from_json(value: Any) -> Any:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        value = {name: [row.get(name) for row in value] for name in value[0]}
    if not isinstance(value, dict):
        return value
    return {
        name: math.nan if each is None else each
        for name, each in value.items()
        if not all(isinstance(one, str) for one in (each if isinstance(each, list) else [each]))
    }


def _from_csv(text: str) -> Any:
    """With a header, each column of numbers is an output. Without, the columns are units."""
    rows = [row for row in csv.reader(text.splitlines(), skipinitialspace=True) if row]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("its rows differ in length")
    numbers = [[_number(cell) for cell in row] for row in rows]
    if None not in numbers[0]:
        if any(None in row for row in numbers):
            raise ValueError("it has text among its numbers")
        return numbers[0] if len(rows) == 1 else numbers
    columns = zip(rows[0], zip(*numbers[1:], strict=True), strict=False)
    # R writes row names under an empty heading.
    outputs = {name.strip(): cells for name, cells in columns if name and None not in cells}
    if not outputs:
        raise ValueError("it has no column of numbers")
    return outputs


def _number(cell: str) -> float | None:
    try:
        return math.nan if cell.strip() in _MISSING else float(cell)
    except ValueError:
        return _TRUTHS.get(cell.strip().lower())
