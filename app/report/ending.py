"""The report with which an analysis ends."""

import os
from collections.abc import Callable

from abmfit.display.progress import tell
from abmfit.kernels.errors import InputError, RunError


def end_with_report(write: Callable[[], str], asked: bool | None = None) -> str | None:
    """Where the report is, if one was made. The results are safe by now, so nothing is raised."""
    if not (os.environ.get("ABMFIT_REPORT") != "0" if asked is None else asked):
        return None
    try:
        return write()
    except (InputError, RunError) as error:
        tell(f"The results are whole, but have no report; `abmfit report DIR` makes one. {error}")
        return None
