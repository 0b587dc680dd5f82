"""ar1, weibull, el_farol and brock_hommes against plain Python versions."""

from fractions import Fraction

import numpy as np
import pytest
from plain_streams import PlainStream
from scipy import special, stats

from abmfit.kernels.errors import InputError
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds
from abmfit.sweeps.space.column import Column


def paths(name, runs, length, history=(), **settings):
    inputs = {"history": np.resize(history, length)} if len(history) else {}
    call = Call(settings=settings, inputs=tuple(inputs), history=len(history))
    layout = Layout(np.array([length]), inputs=inputs)
    made = built_in(name).engine(call).run(layout, np.zeros((runs, 0)), run_seeds(1, runs))
    return np.array([next(iter(block.values())).ravel() for (block,) in made])


def normal(rng):
    return special.ndtri(rng.inside_unit())


def plain_ar1(rng, length, rho, mean, sigma, variant):
    drift = 10 * float(rng.random()) - 5 if variant == "random_mean" else 0
    sigma *= np.sqrt(1 + 4 * float(rng.random())) if variant == "random_variance" else 1
    shocks = [
        sigma * (2 * float(rng.random()) - 1 if variant == "uniform" else normal(rng))
        for _ in range(length + 1)
    ]
    gaps = [drift / (1 - rho) + shocks[0] / np.sqrt(1 - rho**2) if abs(rho) < 1 else 0]
    for shock in shocks[1:]:
        gaps.append(rho * gaps[-1] + drift + shock)
    return mean + np.array(gaps[1:])


@pytest.mark.parametrize("variant", ["normal", "uniform", "random_mean", "random_variance"])
def test_ar1_matches_the_plain_model(variant):
    for rho in (-1.0, 0.0, 0.875, 1.0):
        ours = paths("ar1", 18, 50, rho=rho, mean=3.0, sigma=2.0, variant=variant)
        expected = plain_ar1(PlainStream(17), 50, rho, 3, 2, variant)
        np.testing.assert_allclose(ours[17], expected, atol=2e-4)


def test_rounding_does_not_pile_up_along_a_random_walk():
    (ours,) = paths("ar1", 1, 100_000, rho=1.0, mean=0.0, sigma=1.0, variant="uniform")
    expected = plain_ar1(PlainStream(0), 100_000, 1, 0, 1, "uniform")
    np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("beginning", [{"start": 9.0}, {"history": [0.0, 9.0]}])
def test_ar1_goes_on_from_a_given_value(beginning):
    assert paths("ar1", 1, 3, mean=1.0, sigma=0.0, **beginning).tolist() == [[5, 3, 2]]


@pytest.mark.parametrize("shape", [{"shape": 2.0}, {"inverse_shape": 0.5}])
def test_weibull_durations_are_the_quantiles_of_their_draws(shape):
    rng = PlainStream(1)
    expected = stats.weibull_min(2, scale=40).isf([rng.inside_unit() for _ in range(500)])
    np.testing.assert_allclose(paths("weibull", 2, 500, scale=40.0, **shape)[1], expected, 1e-5)


def plain_el_farol(rng, length, cyclical, average, fixed, threshold="0.6", history=()):
    agents = cyclical + average + fixed
    guesses = [[float(rng.random()) for _ in range(12)] for _ in range(max(cyclical, average))]
    past = [Fraction(round(share * agents), agents) for share in history]
    for week in range(length):
        forecasts = [Fraction("0.65")] * fixed
        forecasts += [past[-7] if len(past) >= 7 else own[week] for own in guesses[:cyclical]]
        mean = sum(past[-5:]) / 5
        forecasts += [mean if len(past) >= 5 else own[7 + week] for own in guesses[:average]]
        past.append(Fraction(sum(each <= Fraction(threshold) for each in forecasts), agents))
    return np.array(past[len(history) :], np.float32)


@pytest.mark.parametrize("threshold", ["0", "0.53", "0.59", "0.6", "0.65", "1"])
@pytest.mark.parametrize("counts", [(29, 39, 32), (71, 22, 7), (60, 0, 40), (0, 59, 41), (3, 2, 0)])
def test_el_farol_matches_agents_who_decide_one_by_one(counts, threshold):
    settings = dict(zip(("cyclical", "average", "fixed"), map(float, counts), strict=True))
    ours = paths("el_farol", 18, 40, threshold=float(threshold), **settings)
    for run in (0, 17):
        expected = plain_el_farol(PlainStream(run), 40, *counts, threshold)
        np.testing.assert_array_equal(ours[run], expected)


@pytest.mark.parametrize("weeks", [2, 6, 9])
def test_el_farol_goes_on_from_history(weeks):
    history = [0.61, 0.6, 0.2, 0.93, 0.71, 0.22, 0.55, 0.7, 0.64][:weeks]
    expected = plain_el_farol(PlainStream(0), 30, 29, 39, 32, history=history)
    np.testing.assert_array_equal(paths("el_farol", 1, 30, history)[0], expected)


def test_el_farol_is_unmoved_by_the_points_in_other_lanes():
    call = Call(varied=(Column("cyclical", 0, 100, integer=True),))
    engine, seeds = built_in("el_farol").engine(call), run_seeds(1, 2)
    together = engine.run(Layout(), np.array([[30.0], [90.0]]), seeds)
    np.testing.assert_equal(engine.run(Layout(), np.array([[30.0]]), seeds[:1]), together[:1])


@pytest.mark.parametrize("beta", [0.0, 120.0, 1e6])
@pytest.mark.parametrize("history", [[], [0.3, -0.1, 0.2, 0.1]])
def test_each_brock_hommes_price_follows_from_the_last_three(beta, history):
    """Step by step, since the paths are chaotic."""
    trend, bias = np.array([0, 0.9, 0.9, 1.01]), np.array([0, 0.2, -0.2, 0])
    rng, (ours,) = PlainStream(0), paths("brock_hommes", 1, 200, history, beta=beta)
    prices = [*[0, 0, 0, *history][-3:], *ours]
    for earlier, last, now, following in np.lib.stride_tricks.sliding_window_view(prices, 4):
        shares = special.softmax(
            beta * (now - 1.01 * last) * (trend * earlier + bias - 1.01 * last)
        )
        expected = shares @ (trend * now + bias) / 1.01 + 0.04 * normal(rng)
        assert following == pytest.approx(expected, abs=1e-5 + 1e-8 * beta)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("ar1", {"history": 3}, "comes from the data"),
        ("weibull", {"shape": 2, "inverse_shape": 0.5}, "only one"),
        ("el_farol", {"cyclical": 0.3}, "whole number"),
        ("el_farol", {"cyclical": 0, "average": 0, "fixed": 0}, "no agents"),
    ],
)
def test_senseless_settings_are_refused(name, settings, message):
    with pytest.raises(InputError, match=message):
        built_in(name).check(Call(settings=settings), Layout())
