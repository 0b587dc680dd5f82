import numpy as np
import pytest
from helpers import files
from scipy import stats

import abmfit

N = 25
NOISE = stats.norm.ppf((np.arange(N) + 0.5) / N)
NORMAL = abmfit.compiled(lambda rng, level, length: level + rng.standard_normal(length))


def race(mean, rivals, **keys):
    rivals = {name: {"model": NORMAL, **own} for name, own in rivals.items()}
    study = {"model": NORMAL, "parameters": {"level": (-5, 5)}, "summary": ["mean", "std"]}
    return abmfit.race(data=NOISE + mean, race={"rivals": rivals}, **study, **keys)


def test_probabilities_are_the_exact_ones():
    rivals = {
        "tight": {"parameters": {"level": {"prior": "norm(0, 0.1)"}}},
        "positive": {"parameters": {"level": (-5, 5)}, "constraints": ["level > 0"]},
        "far": {"parameters": {"level": (3, 4)}},
    }
    result = race(0.5, rivals)
    evidence = np.array(
        [1 / 10, stats.norm(0, np.hypot(0.1, 0.2)).pdf(0.5), stats.norm.cdf(2.5) / 5, 0]
    )
    assert list(result.probabilities.values()) == pytest.approx(evidence / evidence.sum(), abs=0.05)
    assert result.probabilities["far"] < 0.001
    assert (result.winner, result.ranking) == (
        max(result.probabilities, key=result.probabilities.get),
        [],
    )
    assert result.confusion["far"]["far"] == pytest.approx(1)
    assert [sum(row.values()) for row in result.confusion.values()] == pytest.approx([1] * 4)
    assert "when the data come from study" in result.warnings[0]


def test_it_says_when_no_model_can_produce_the_data_and_resumes(tmp_path):
    rivals = {"narrow": {"parameters": {"level": (0, 1)}}}
    result = race(8.0, rivals, out="a")
    assert "outside what even study" in result.warnings[0]
    before = files("a")
    for file in sorted(tmp_path.glob("a/*/*/*.parquet"))[::2]:
        file.unlink()
    race(8.0, rivals, out="a")
    assert files("a") == before
