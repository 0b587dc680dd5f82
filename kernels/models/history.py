"""Starting a series from its first observed periods."""

from typing import Any

from abmfit.kernels.errors import InputError
from abmfit.kernels.jit import inline
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import HISTORY, Call
from abmfit.kernels.models.builtin import About

ABOUT_HISTORY = About("observed values that come before the first period", may_be_input=True)


def check_history(call: Call, layout: Layout) -> None:
    if HISTORY in call.settings or any(column.name == HISTORY for column in call.varied):
        raise InputError("history comes from the data: write history = 10, say, in [data].")
    if HISTORY in call.inputs and layout.has_units:
        raise InputError("data.history: this model makes one series. Remove unit from [data].")


@inline
def observed_before(history: Any, periods: int) -> Any:
    """The value so many periods before the first simulated one, or 0 if none was observed."""
    if history is None:
        return 0.0
    return history[len(history) - periods] if periods <= len(history) else 0.0
