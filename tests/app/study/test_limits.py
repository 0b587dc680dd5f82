from pathlib import Path

import numpy as np
import pytest

import abmfit
from abmfit.kernels.errors import InputError
from abmfit.runner.catalogue import read_study

STUDY = {"model": "ar1", "parameters": {"rho": (0, 1)}}
MOST = {
    "seed": 2**63 - 1,
    "runs": 10**7,
    "burn_in": 10**7,
    "model.cpus": 4096,
    "model.memory": 10**14,
    "data.history": 10**7,
    "search.evaluations": 10**7,
    "search.population": 10**5,
    "search.patience": 10**7,
    "bootstrap.resamples": 10**6,
    "bootstrap.block_length": 10**7,
    "bootstrap.table": 10**7,
    "sweep.levels": 10**7,
    "sweep.most_runs": 10**7,
    "diagnose.length": 10**7,
    "diagnose.points": 10**4,
    "validate.fits": 10**5,
    "validate.coverage_resamples": 10**5,
    "validate.sizes": 1000,
    "validate.runs": 10**7,
    "race.folds": 10**5,
    "whatif.draws": 10**6,
    "posterior.draws": 10**8,
    "posterior.simulations": 10**9,
    "posterior.keep": 10**7,
    "posterior.chains": 1000,
    "posterior.forecast": 10**5,
    "simulate.blocks": 10**7,
    "simulate.units": 10**7,
    "simulate.length": 10**7,
    "simulate.mean_length": 10**7,
}


@pytest.mark.parametrize("key", MOST)
def test_a_key_over_its_limit_is_refused(key):
    table, _, name = key.rpartition(".")
    over = MOST[key] + 1
    keys = {name: [over] if key in ("validate.sizes", "validate.runs") else over}
    if method := {"keep": "rejection", "chains": "mcmc"}.get(name):
        keys["method"] = method
    with pytest.raises(InputError, match=f"{key}.*: .* over the limit"):
        read_study(STUDY, {table: keys} if table else keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"parameters": {f"p{n}": (0, 1) for n in range(1001)}},
        {"settings": {"length": 10**12}},
        {"summary": "raw_moment(1000000000000)"},
        {"simulate": {"blocks": 10**5, "length": 10**5}},
        {"runs": 10**7, "search": {"evaluations": 10**7}},
    ],
)
def test_other_absurd_sizes_are_refused(keys):
    with pytest.raises(InputError, match="over the limit"):
        read_study(STUDY, keys)


def test_an_absurd_long_run_is_refused():
    with pytest.raises(InputError, match=r"fit\.long_run: .* over the limit"):
        abmfit.fit(STUDY, data=np.arange(200.0), runs=10**7, fit={"long_run": True})


@pytest.mark.parametrize(("text", "times"), [("#", 10**7), ("[", 10**4), ("9", 10**4)])
def test_an_absurd_study_file_is_refused(text, times):
    Path("study.toml").write_text(f"runs = {text * times}")
    with pytest.raises(InputError, match=r"10 MB|too deeply"):
        read_study("study.toml", {})
