"""The reference figures come from an independent script, at 2,000 runs."""

import numpy as np
import pytest
from helpers import EXAMPLES

import abmfit

STUDY = EXAMPLES / "prisoners_dilemma.toml"


@pytest.mark.parametrize(
    ("recency", "prior", "cooperation", "loss"),
    [(0.1, 25.0, 0.222, 0.1017), (0.5, 5.0, 0.455, 0.0892), (0.02, 200.0, 0.310, 0.0860)],
)
def test_reference_points(real_data, recency, prior, cooperation, loss):
    at = {"recency": {"choices": [recency]}, "prior": {"choices": [prior]}}
    result = abmfit.fit(
        STUDY, data=real_data / "prisoners_dilemma.csv", parameters=at, runs=2000, bootstrap=None
    )
    moments = result.table("moments")
    assert np.average(moments.simulated, weights=moments.weight) == pytest.approx(
        cooperation, abs=0.003
    )
    assert result.loss == pytest.approx(loss, abs=0.003)


def test_the_fit_reaches_the_ridge_and_says_that_it_is_one(real_data):
    result = abmfit.fit(STUDY, data=real_data / "prisoners_dilemma.csv", bootstrap=None)
    assert result.loss <= 0.0775
    assert any("weakly identified" in warning for warning in result.warnings)


def test_pseudo_data_keep_the_real_design(real_data):
    file = real_data / "prisoners_dilemma.csv"
    simulated = abmfit.simulate(STUDY, data=file, simulate={"at": {"recency": 0.3}})
    assert simulated.truth == {"recency": 0.3, "prior": 25}
    assert len(simulated.data) == 37_042
    fitted = abmfit.fit(
        STUDY, data=simulated.folder, bootstrap=None, runs=32, search={"evaluations": 200}
    )
    assert fitted.estimates["recency"] == pytest.approx(0.3, abs=0.1)
