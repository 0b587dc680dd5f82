"""The emulator's regression and minimiser, against brute force and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

from abmfit.sweeps.emulation.minimise import minimise
from abmfit.sweeps.emulation.reduction import Candidates, principal_components
from abmfit.sweeps.emulation.region import Region, chi_squared
from abmfit.sweeps.emulation.regression import Basis, Smoother
from abmfit.sweeps.emulation.warp import Warp
from abmfit.sweeps.space import Parameter, Space

UNIT = Parameter(low=0, high=1)
SPACE = Space(dict.fromkeys("abc", UNIT))
PLACES = np.random.default_rng(0).random((400, 3))


def smoother(poles=(np.nan,) * 3):
    basis = Basis(Region.whole(SPACE), PLACES, Warp(np.array(poles)))
    return Smoother(basis, PLACES, np.ones(len(PLACES)))


def truth(places):
    a, b, c = places.T
    return np.column_stack([a + 2 * b, a * c - b**2, np.sin(4 * a) * c])


def test_the_regression_knows_its_noise_and_its_own_error():
    rng, own = np.random.default_rng(1), smoother()
    others, ratios, noises = rng.random((200, 3)), [], []
    for _ in range(20):
        fitted = own.fit(truth(PLACES) + 0.1 * rng.standard_normal((400, 3)))
        noises.append(fitted.residuals.std(axis=0))
        errors = (fitted.surface(others) - truth(others))[:, :2] ** 2
        ratios.append(errors.mean() / (0.01 * own.variance(others, fitted).mean()))
    plane, quadratic, wave = np.mean(noises, axis=0)
    assert [plane, quadratic] == pytest.approx([0.1, 0.1], rel=0.03)
    assert 0.1 < wave < 0.12  # what the bumps miss counts as noise
    assert 0.5 < np.mean(ratios) < 1.3


@pytest.mark.parametrize("poles", [(np.nan,) * 3, (-0.01, np.nan, 1.2)])
def test_the_jacobian_is_that_of_differences(poles):
    surface, here = smoother(poles).fit(truth(PLACES)).surface, np.array([[0.3, 0.6, 0.8]])
    values, slopes = surface.with_jacobian(here)
    steps = 1e-6 * np.eye(3)
    assert values == pytest.approx(surface(here))
    assert slopes[0] == pytest.approx(
        (surface(here + steps) - surface(here - steps)) / 2e-6, abs=1e-5
    )


def test_minima_on_bounds_and_constraints_are_scipys():
    space = Space(dict.fromkeys("abc", UNIT), ["a * a + b < 0.9"])
    targets, mixing = np.random.default_rng(2).uniform(-0.3, 1.3, (30, 3)), 10 * np.tri(3)

    def gaps_at(places):
        return (places - targets) @ mixing, np.tile(mixing, (len(places), 1, 1))

    found = minimise(space, smoother().basis, gaps_at, np.full((30, 3), 0.4), 40)[1]
    rule = {"type": "ineq", "fun": lambda x: 0.9 - x[0] ** 2 - x[1]}
    for target, loss in zip(targets, found, strict=True):
        best = optimize.minimize(
            lambda x, at=target: (((x - at) @ mixing) ** 2).sum(),
            [0.4] * 3, bounds=[(0, 1)] * 3, constraints=rule,
        )  # fmt: skip
        assert loss == pytest.approx(best.fun, abs=0.1, rel=0.02)


def test_a_power_law_gets_logarithms_and_a_plane_does_not():
    noise = np.random.default_rng(3).standard_normal((400, 2))
    cells = np.column_stack(
        [PLACES[:, 0] ** 2 * np.exp(0.2 * noise[:, 0]), PLACES[:, 1] + noise[:, 1]]
    )
    candidates = Candidates(cells, np.median(cells, axis=0))
    warp = Warp.choose(PLACES, candidates.values, candidates.log_slopes)
    assert np.isfinite(warp.poles).tolist() == [True, False, False]
    transform = candidates.choose(smoother(warp.poles))
    values = transform(cells)
    most = PLACES[:, 0] > 0.1  # near 0 the sine is a line
    assert np.corrcoef(values[most, 0], np.log(cells[most, 0]))[0, 1] > 0.99
    assert np.corrcoef(values[:, 1], cells[:, 1])[0, 1] > 0.999
    assert transform.inverse(values) == pytest.approx(cells)


def test_principal_components_are_numpys():
    rng = np.random.default_rng(4)
    values = rng.choice([-1.0, 1], (300, 3)) * [9, 5, 3] @ rng.standard_normal((3, 80))
    values += rng.standard_normal(values.shape)
    exact = np.linalg.svd(values - values.mean(axis=0))[2][:3]
    assert abs(exact @ principal_components(values, 3)) == pytest.approx(np.eye(3), abs=1e-3)


@pytest.mark.parametrize("freedom", [2, 10, 40])
def test_quantiles_of_chi_squared(freedom):
    assert chi_squared(freedom, 2.5) == pytest.approx(
        stats.chi2.ppf(stats.norm.cdf(2.5), freedom), rel=0.02
    )
