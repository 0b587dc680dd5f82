import arviz
import numpy as np
import pytest
from helpers import ar1, files
from scipy import stats

import abmfit
from abmfit.sweeps.bayes import convergence
from abmfit.sweeps.estimation import likelihoods

N = 25
DATA = stats.norm.ppf((np.arange(N) + 0.5) / N) + 1.0


@abmfit.in_lanes
def normal(rng, level, scale=1.0, length=25):
    values = abmfit.lanes.empty(length)
    for period in range(length):
        values[period] = rng.normal(level, scale)
    return values


def posterior(options, level=(-4, 6), **keys):
    study = {
        "model": normal,
        "parameters": {"level": level},
        "data": DATA,
        "summary": "mean",
        "runs": 64,
    }
    return abmfit.posterior(posterior=options, **(study | keys))


METHODS = [
    {"method": "smc"},
    {"method": "rejection", "draws": 200_000},
    {"method": "rejection", "draws": 20_000, "keep": 4000, "adjust": True},
    {"method": "mcmc"},
    {"method": "mcmc", "likelihood": "kernel"},
    {"method": "grid", "draws": 100},
]


@pytest.mark.parametrize("options", METHODS)
@pytest.mark.parametrize(
    ("level", "prior_precision"), [((-4, 6), 0), ({"prior": "norm(0.5, 0.25)"}, 16)]
)
def test_each_method_matches_the_conjugate_posterior(options, level, prior_precision):
    mean, std = (
        (N * 1.0 + prior_precision * 0.5) / (N + prior_precision),
        (N + prior_precision) ** -0.5,
    )
    result = posterior(options, level, runs=1024 if options["method"] == "grid" else 64)
    assert result.mean["level"] == pytest.approx(mean, abs=0.15 * std)
    assert result.std["level"] == pytest.approx(std, rel=0.1)
    assert result.intervals["level"] == pytest.approx(
        stats.norm.interval(0.95, mean, std), abs=0.35 * std
    )
    assert result.draws.weight.sum() == pytest.approx(1)
    assert result.warnings == []


@pytest.mark.parametrize(
    "options", [{"method": "smc", "adjust": True}, {"method": "mcmc"}, {"method": "grid"}]
)
def test_two_parameters_match_the_normal_inverse_chi_squared(options):
    parameters = {"level": (-2, 4), "scale": {"low": 0.2, "high": 5, "log": True}}
    result = posterior(options, parameters=parameters, summary=["mean", "std"], runs=256)
    spread = DATA.std(ddof=1)
    assert result.std["level"] == pytest.approx(stats.t(N - 1, scale=spread / 5).std(), rel=0.15)
    assert result.median["scale"] == pytest.approx(
        spread * np.sqrt((N - 1) / stats.chi2(N - 1).median()), rel=0.04
    )


def test_a_discrete_prior_gives_the_exact_posterior():
    model = abmfit.compiled(lambda rng, tosses: rng.binomial(tosses, 0.5))
    result = posterior(
        {}, model=model, parameters={"tosses": {"prior": stats.poisson(6)}}, data=[4]
    )
    assert (result.tolerance, result.mean["tosses"]) == (0, pytest.approx(4 + 3, abs=0.2))


def test_measurement_error_widens_the_posterior():
    result = posterior({"method": "grid", "error": 0.3, "draws": 100}, runs=512)
    assert result.std["level"] == pytest.approx(np.hypot(0.2, 0.3), rel=0.04)


def test_smc_stops_on_its_budget_when_the_tolerance_is_out_of_reach():
    result = posterior({"tolerance": 0.01, "simulations": 4321, "draws": 300}, level=(3, 6))
    assert len(result.table("runs", "smc")) == 4321
    assert "ran out at a tolerance" in result.warnings[0]
    assert "does not reproduce mean" in result.warnings[-1]


def test_stored_draws_serve_new_tolerances_and_new_data():
    posterior({"method": "rejection", "draws": 50_000}, out="table")
    again = posterior({"method": "rejection", "reuse": "table", "tolerance": 0.02}, data=DATA + 2)
    assert again.mean["level"] == pytest.approx(3, abs=0.04)
    assert again.simulations < 200
    with pytest.raises(abmfit.InputError, match="another model, prior or summary"):
        posterior({"method": "rejection", "reuse": "table"}, level=(-4, 7))


@pytest.mark.parametrize("method", ["smc", "rejection", "mcmc", "grid"])
def test_the_same_files_on_ray_and_after_resuming(ray, method, tmp_path):
    options = {"method": method, "draws": 60, "forecast": 2}
    posterior(options, out="a", workers=1), posterior(options, out="b", executor="ray")
    assert files("a") == files("b")
    for file in sorted(tmp_path.glob("a/*/*/*.parquet"))[::2]:
        file.unlink()
    posterior(options, out="a")
    assert files("a") == files("b")


@pytest.mark.parametrize("model", ["ar1", abmfit.compiled(ar1)])
def test_forecasts_go_on_from_the_last_observation(model):
    series = np.append(ar1(np.random.default_rng(0), 0.8, length=199), 2.0)
    keys = {
        "model": model,
        "parameters": {"rho": (0, 0.99)},
        "data": series,
        "summary": "ar(1).lag1",
    }
    result = posterior({"forecast": 3, "simulations": 20_000}, **keys)
    ahead = result.table("forecasts")
    np.testing.assert_allclose(ahead["mean"], 2 * result.mean["rho"] ** ahead.ahead, atol=0.15)
    assert ahead.high[0] - ahead.low[0] == pytest.approx(2 * 1.96, rel=0.12)


def test_chains_that_disagree_are_named_and_arviz_agrees():
    squared = abmfit.compiled(lambda rng, level, length: level**2 + rng.standard_normal(length))
    result = posterior(
        {"method": "mcmc", "draws": 800, "chains": 8}, (-5, 5), model=squared, data=DATA + 8, runs=8
    )
    assert any("chains disagree" in warning for warning in result.warnings)
    assert result.r_hat["level"] == pytest.approx(float(arviz.rhat(result.to_arviz())["level"]))


def test_effective_size_agrees_with_arviz():
    chains = np.array([ar1(np.random.default_rng(seed), 0.8, length=2000) for seed in range(4)])
    assert convergence.effective_size(chains) == pytest.approx(float(arviz.ess(chains)), rel=0.02)


def test_likelihoods_agree_with_scipy():
    runs = np.random.default_rng(0).multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], 5000)
    gaussian = stats.multivariate_normal(runs.mean(axis=0), np.cov(runs.T) + 0.25 * np.eye(2))
    assert likelihoods.synthetic(runs, np.array([[0, 3]]), 0.5) == pytest.approx(
        [gaussian.logpdf([0, 3])]
    )
    exact = stats.norm(1, np.hypot(1, 0.5)).logpdf(DATA).sum()
    assert likelihoods.kernel(runs[:, :1], DATA[None], 0.5) == pytest.approx([exact], abs=0.3)
    many = np.tile(DATA, (100, 1))
    assert likelihoods.kernel(runs[:, :1], many, 0.5) == pytest.approx(np.full(100, exact), abs=0.3)
    few = runs[:12]
    predictive = stats.multivariate_t(few.mean(axis=0), np.cov(few.T) * 13 * 11 / (12 * 10), df=10)
    assert likelihoods.student(few, np.array([[0, 3]])) == pytest.approx(
        [predictive.logpdf([0, 3])]
    )


@pytest.mark.parametrize("distance", ["kernel_likelihood", "synthetic_likelihood"])
def test_simulated_maximum_likelihood(distance):
    keys = {
        "parameters": {"level": (-2, 4), "scale": (0.2, 5)},
        "data": DATA,
        "summary": ["mean", "std"],
    }
    result = abmfit.fit(
        model=normal, runs=400, fit={"distance": distance}, search={"evaluations": 300}, **keys
    )
    assert result.estimates == pytest.approx({"level": 1, "scale": DATA.std()}, abs=0.06)


@pytest.mark.parametrize(
    ("options", "level", "message"),
    [
        ({}, {"prior": "nrom(0, 1)"}, "Did you mean 'norm'"),
        ({}, {"prior": "beta(2)"}, "beta takes: a, b, loc, scale"),
        ({}, {"prior": "__import__('os').getcwd()"}, "cannot be read"),
        ({}, {"low": 2, "high": 3, "prior": "beta(2, 2)"}, "no mass"),
        ({"method": "mcmc", "adjust": True}, (0, 1), "adjust is for the method smc or rejection"),
        ({"tolerance": 0.1, "rescale": True}, (0, 1), "needs a fixed distance"),
        ({"method": "npe", "simulations": 300, "rounds": 5}, (0, 1), "a round needs 100"),
        ({"keep": 10}, (0, 1), "keep is for the method rejection"),
    ],
)
def test_bad_input(options, level, message):
    with pytest.raises(abmfit.InputError, match=message):
        posterior(options, level)
