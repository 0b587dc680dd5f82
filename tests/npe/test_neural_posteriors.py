"""These need torch, so `make test-npe` runs them."""

import numpy as np
import pytest
from helpers import files
from scipy import stats

import abmfit
from abmfit.sweeps.bayes import flow


@abmfit.compiled
def squared(rng, level, scale, length=25):
    return level**2 + scale * rng.standard_normal(length)


DATA = 4 + stats.norm.ppf((np.arange(25) + 0.5) / 25)
STUDY = {
    "model": squared,
    "parameters": {"level": (-3, 3), "scale": {"low": 0.2, "high": 5, "log": True}},
    "data": DATA,
    "summary": ["mean", "std"],
}


@pytest.mark.parametrize(("rounds", "simulations"), [(1, 6000), (3, 3000)])
def test_two_modes_match_the_exact_posterior(rounds, simulations):
    result = abmfit.posterior(
        **STUDY, posterior={"method": "npe", "simulations": simulations, "rounds": rounds}
    )
    draws, spread = result.draws, DATA.std(ddof=1)
    assert draws.weight[draws.level > 0].sum() == pytest.approx(0.5, abs=0.12)
    squares = np.quantile(
        draws.level**2, [0.1, 0.5, 0.9], weights=draws.weight, method="inverted_cdf"
    )
    assert squares == pytest.approx(stats.t(24, 4, spread / 5).ppf([0.1, 0.5, 0.9]), abs=0.1)
    assert result.median["scale"] == pytest.approx(
        spread * np.sqrt(24 / stats.chi2(24).median()), rel=0.06
    )
    assert result.generations == rounds and len(result.table("runs", "npe")) == simulations
    assert min(each["coverage"] for each in result.calibration.values()) > 0.88


def test_it_resumes_from_plain_weights_and_leaves_nothing_else(tmp_path, monkeypatch, capfd):
    options = {"method": "npe", "simulations": 400, "rounds": 2, "draws": 500}
    result = abmfit.posterior(**STUDY, posterior=options, out="a", progress=False, report=False)
    assert capfd.readouterr() == ("", "")
    assert [each.name for each in tmp_path.iterdir()] == ["a"]
    assert {each.suffix for each in tmp_path.glob("a/*/*/*")} == {".parquet"}
    assert all(values.dtype == np.float64 for values in result.table("networks")["values"])
    before, trained, train = files("a"), [], flow.train
    for file in (*tmp_path.glob("a/draws/*/*"), *tmp_path.glob("a/networks/*/round-001*")):
        file.unlink()
    monkeypatch.setattr(flow, "train", lambda *given: trained.append(given) or train(*given))
    abmfit.posterior(**STUDY, posterior=options, out="a", report=False)
    assert len(trained) == 1
    assert files("a") == before


def test_every_stage_of_training_holds_out_the_same_runs():
    targets = np.random.default_rng(0).standard_normal((200, 1))
    assert np.array_equal(
        *(flow.train(targets, targets + 1, 1, is_last)[1] for is_last in (False, True))
    )
