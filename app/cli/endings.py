"""How a command ends: 0 done, 2 bad input, 1 the run failed, 75 out of time, and never with a traceback."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from abmfit.kernels.errors import ON_THE_COMMAND_LINE, InputError, OutOfTime, RunError
from abmfit.report.sections import harmless


def _stop(message: str, code: int) -> NoReturn:
    print(harmless(message), file=sys.stderr)
    raise typer.Exit(code)


@contextmanager
def plain_errors() -> Iterator[None]:
    received = signal.SIGINT

    def interrupt(number: int, _: object) -> None:
        nonlocal received
        received = signal.Signals(number)
        raise KeyboardInterrupt

    before, spelling = signal.signal(signal.SIGTERM, interrupt), ON_THE_COMMAND_LINE.set(True)
    try:
        yield
    except InputError as error:
        _stop(f"Error: {error}", 2)
    except RunError as error:
        _stop(f"Error: {error}", 1)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except MemoryError:
        _stop("Error: out of memory. Ask for fewer runs, periods or workers.", 1)
    except OutOfTime:
        _stop(
            "Stopped before the job's time limit. What was finished is kept: requeue it to go on.",
            75,
        )
    except KeyboardInterrupt:
        _stop("Stopped. What was finished is kept: run the same command to go on.", 128 + received)
    finally:
        signal.signal(signal.SIGTERM, before)
        ON_THE_COMMAND_LINE.reset(spelling)
