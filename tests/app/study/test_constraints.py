"""`constraints`, `start` and `size`, in every analysis."""

import numpy as np
import pytest

import abmfit


@abmfit.compiled
def guarded(rng, weight, scale, cap=1.0, length=200):
    if weight[0] + weight[1] >= cap:
        raise ValueError("a forbidden point was simulated")
    shocks = rng.standard_normal(length + 1)
    return weight[0] + scale * shocks[1:] + weight[1] * shocks[:-1]


STUDY = {
    "model": guarded,
    "parameters": {
        "weight": {"low": 0, "high": 1, "size": 2, "start": [0.3, 0.4]},
        "scale": (0.5, 2),
    },
    "constraints": "sum(weight) < cap",
    "summary": ["mean", "std", "autocorrelation(1)"],
    "runs": 8,
}
DATA = guarded(np.random.default_rng(0), [0.5, 0.48], 1.0)
BRIEF = {"evaluations": 60}
CASES = [
    ("fit", {"data": DATA, "bootstrap": 4}),
    *(("fit", {"data": DATA, "search": {"method": it, **BRIEF, "polish": True}})
      for it in ("ga", "pso", "nelder_mead", "grid", "shrinking_grid", "surrogate", "tpe", "cmaes")),
    ("sweep", {"sweep": {"design": "sobol", "points": 32}}),
    ("sweep", {"sweep": "grid"}),
    *(("sensitivity", {"sensitivity": it}) for it in ("local", "metamodel")),
    ("diagnose", {"diagnose": {"length": 400, "tests": 20}}),
    *(("posterior", {"data": DATA, "posterior": {"method": it, "draws": 200}})
      for it in ("rejection", "smc", "mcmc")),
    ("validate", {"data": DATA, "validate": {"fits": 4, "skip": ["sizes"]}, "search": BRIEF}),
    ("whatif", {"whatif": {"policy": {"cap": (0, 2)}, "goal": {"minimise": "mean"}}, "search": BRIEF}),
]  # fmt: skip


@pytest.mark.parametrize(("name", "keys"), CASES)
def test_no_forbidden_point_is_simulated(name, keys):
    result = getattr(abmfit, name)(**STUDY | keys, out="out")
    assert result.simulations > 0 and "failures" not in result.tables


def test_the_start_is_the_default_point_and_is_tried_first():
    assert abmfit.simulate(**STUDY).truth == {"weight[0]": 0.3, "weight[1]": 0.4, "scale": 1.25}
    for search in ("least_squares", "ga"):
        result = abmfit.fit(
            **STUDY, data=DATA, search={"method": search, **BRIEF}, fit={"weights": "identity"}
        )
        assert result.table("evaluations").loc[0, ["weight[0]", "weight[1]"]].tolist() == [0.3, 0.4]


def test_an_estimate_on_a_constraint_says_so():
    result = abmfit.fit(**STUDY | {"constraints": ["sum(weight) < 0.75"]}, data=DATA)
    assert result.estimates["weight[0]"] + result.estimates["weight[1]"] == pytest.approx(
        0.75, abs=1e-4
    )
    assert "bound" in result.verdict["causes"] and "sum(weight) < 0.75" in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"constraints": "scael < 1"}, "no numeric parameter or setting 'scael'.*scale"),
        ({"constraints": "scale == 1"}, "an equality leaves nothing to search"),
        ({"constraints": "scale +"}, "cannot be read"),
        ({"constraints": "weight[2] < 1"}, "elements 0 to 1"),
        ({"constraints": "__import__('os').getpid() < 1"}, "cannot stand in a constraint"),
        ({"constraints": "scale > 3"}, "none of 500,000 random points"),
        ({"constraints": "weight[0] > 0.5"}, "start: .*constraint"),
        ({"parameters": {"scale": {"low": 0, "high": 1, "start": 2}}}, "from 0 to 1"),
        ({"sensitivity": "sobol"}, "some of its points break a constraint"),
    ],
)
def test_mistakes(keys, message):
    with pytest.raises(abmfit.InputError, match=message):
        abmfit.sensitivity(**STUDY | {"sensitivity": "local"} | keys)
