"""When another minimum takes the place of the search's best point."""

import numpy as np

import abmfit


@abmfit.compiled
def two_regimes(rng, kind: int, length=50):
    """Kind 0 is at 0 in three runs of ten, and otherwise at 10. Kind 1 is always at 3."""
    level = 3.0 if kind else 10.0 * (rng.random() > 0.3)
    return level + 0.1 * rng.standard_normal(length)


def first_fit_that_the_search_gives_to_kind_0(model):
    data = 0.1 * np.random.default_rng(0).standard_normal(50)
    for seed in range(100):
        result = abmfit.fit(
            model=model, parameters={"kind": {"low": 0, "high": 1, "integer": True}}, data=data,
            summary="mean", runs=1, seed=seed, fit={"weights": "identity", "verdict": False},
            search={"method": "grid"}, progress=False,
        )  # fmt: skip
        if result.table("evaluations").nsmallest(1, "loss").kind.item() == 0:
            return result
    raise AssertionError("no search chose kind 0")


def test_an_estimate_stays_if_the_data_are_one_of_its_own_regimes():
    result = first_fit_that_the_search_gives_to_kind_0(two_regimes)
    assert result.estimates == {"kind": 0}
    assert abs(result.table("finalists").z).max() < 2


@abmfit.compiled
def rare_luck(rng, kind: int, length=50):
    """Kind 0 is at 0 in one run of twenty."""
    level = 3.0 if kind else 10.0 * (rng.random() > 0.05)
    return level + 0.1 * rng.standard_normal(length)


def test_an_estimate_that_won_by_rare_luck_is_replaced():
    result = first_fit_that_the_search_gives_to_kind_0(rare_luck)
    assert result.estimates == {"kind": 1}
    assert "clearly worse on fresh seeds" in " ".join(result.warnings)
