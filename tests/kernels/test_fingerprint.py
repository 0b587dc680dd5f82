import numpy as np
from helpers import series

from abmfit.kernels.engines.compiled import compiled
from abmfit.kernels.fingerprint import fingerprint


def made(helper="x + SHIFT[0]", shift=1.0, comment=""):
    scope = {"__name__": "notebook", "SHIFT": np.array([shift])}
    exec(f"{comment}\ndef helper(x): return {helper}\ndef model(rng): return helper(1.0)", scope)
    return scope["model"]


def test_a_fingerprint_follows_helpers_and_constants_but_not_comments():
    assert fingerprint(made()) == fingerprint(made(comment="# a remark\n"))
    assert len({fingerprint(each) for each in (made(), made("x - SHIFT[0]"), made(shift=2.0))}) == 3


def test_compiled_code_is_not_reused_after_an_edit_to_a_callee():
    models = made(), made("x - SHIFT[0]"), made(shift=2.0)
    assert [series(compiled(each), 1)[0][0]["value"].item() for each in models] == [2, 0, 3]
