"""A helper under `functools.singledispatch` remembers its calls, and is still the same helper."""

from pathlib import Path

import abmfit

SMALL = {"parameters": {"a": (0, 1)}, "sweep": {"points": 2}, "runs": 2, "executor": "threads"}
DISPATCHING = """
import functools, numbers
@functools.singledispatch
def level(x): return 0.0
level.register(numbers.Real, lambda x: 1.0)
class Rules:
    @functools.singledispatchmethod
    def level(self, x): return 0.0
def model(rng, a): return level(a) + Rules().level(a)
"""


def test_a_dispatching_helper_is_known_by_what_is_registered():
    exec(DISPATCHING, scope := {"__name__": "notebook"})
    first, again = (abmfit.sweep(model=scope["model"], **SMALL, out="a") for _ in range(2))
    assert not first.warnings and not again.warnings and not Path("a/_earlier").exists()
    assert abmfit.sweep(model=scope["model"], **SMALL).runs["mean"].mean() == 1
    scope["level"].register(float, lambda x: 7.0 * (x >= 0))
    assert abmfit.sweep(model=scope["model"], **SMALL).runs["mean"].mean() == 7


def test_a_summary_with_a_dispatching_helper_resumes():
    Path("own.py").write_text(DISPATCHING + "def mine(run): return level(1.0)")
    for _ in range(2):
        assert not abmfit.sweep(
            model="own.py:model", summary="own.py:mine", **SMALL, out="a"
        ).warnings
