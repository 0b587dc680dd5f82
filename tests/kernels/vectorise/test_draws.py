"""The draws of a lane model against SciPy's distributions. Parameters differ between the lanes."""

import functools
import itertools
import math
import random

import numpy as np
import pytest
from scipy import stats

import abmfit
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call, Failure
from abmfit.kernels.seeds import run_seeds
from abmfit.sweeps.space.column import Column

RUNS, SIZE = 32, 4000
LEVEL = 1e-5
"""Of each test, since there are hundreds."""
WEIGHTS = np.array([0.1, 0.0, 0.5, 0.15, 0.25, 0.0])


def one_number(rng, kind, a, b):
    if kind == 0:
        return rng.uniform(a, b)
    if kind == 1:
        return rng.normal(a, b)
    if kind == 2:
        return rng.lognormal(a, b)
    if kind == 3:
        return rng.exponential(a)
    if kind == 4:
        return rng.standard_cauchy()
    if kind == 5:
        return rng.laplace(a, b)
    if kind == 6:
        return rng.logistic(a, b)
    if kind == 7:
        return rng.gumbel(a, b)
    if kind == 8:
        return rng.pareto(a)
    if kind == 9:
        return rng.weibull(a)
    if kind == 10:
        return rng.triangular(0, a, b)
    if kind == 11:
        return rng.gamma(a, b)
    if kind == 12:
        return rng.beta(a, b)
    return rng.chisquare(a) if kind == 13 else rng.standard_t(a)


def one_count(rng, kind, a, b):
    if kind == 0:
        return rng.integers(int(a), int(b), endpoint=True)
    if kind == 1:
        return rng.geometric(a)
    if kind == 2:
        return rng.poisson(a)
    if kind == 3:
        return rng.binomial(int(a), b)
    return rng.negative_binomial(a, b) if kind == 4 else rng.hypergeometric(int(a), 30, int(b))


def numbers(rng, kind=0.0, a=0.0, b=0.0):
    return [one_number(rng, kind, a, b) for _ in range(SIZE)]


def counts(rng, kind=0.0, a=0.0, b=0.0):
    return [one_count(rng, kind, a, b) for _ in range(SIZE)]


NUMBERS = {
    "uniform": (lambda a, b: stats.uniform(a, b - a), [(-1, 3)], []),
    "normal": (stats.norm, [(0, 1), (-5, 0.01)], [(0, -1)]),
    "lognormal": (lambda a, b: stats.lognorm(b, scale=math.exp(a)), [(1, 3)], [(0, -1)]),
    "exponential": (lambda a: stats.expon(scale=a), [(1e-9,), (7,)], [(-1,)]),
    "cauchy": (stats.cauchy, [()], []),
    "laplace": (stats.laplace, [(1, 2)], [(0, -1)]),
    "logistic": (stats.logistic, [(1, 2)], [(0, -1)]),
    "gumbel": (stats.gumbel_r, [(1, 2)], [(0, -1)]),
    "pareto": (stats.lomax, [(0.5,), (3,), (1e5,)], [(0,), (-1,)]),
    "weibull": (stats.weibull_min, [(0.3,), (1,), (40,)], [(-1,)]),
    "triangular": (lambda a, b: stats.triang(a / b, 0, b), [(0, 2), (1, 3), (2, 2)], [(3, 2)]),
    "gamma": (
        lambda a, b: stats.gamma(a, scale=b),
        [(0.2, 1), (0.999, 2), (1, 1), (2.5, 3), (100, 1), (1e6, 1)],
        [(-1, 1), (1, -1)],
    ),
    "beta": (stats.beta, [(0.2, 0.7), (1, 1), (2, 5), (0.5, 1e4), (3e3, 1e3)], [(0, 1)]),
    "chisquare": (stats.chi2, [(1,), (30,)], [(0,)]),
    "t": (stats.t, [(0.8,), (4,), (1e4,)], [(0,)]),
}
"""In the model's order: SciPy's distribution, sound parameters, and unsound ones."""
COUNTS = {
    "integers": (lambda a, b: stats.randint(a, b + 1), [(-3, 3), (5, 5), (0, 10**6)], [(2, 1)]),
    "geometric": (stats.geom, [(1,), (0.9,), (0.1,), (1e-5,)], [(0,), (1.5,)]),
    "poisson": (
        stats.poisson,
        [(it,) for it in (0, 1e-3, 0.7, 5, 15, 21, 23.99, 24, 70, 1e4, 1e9)],
        [(-1,)],
    ),
    "binomial": (
        stats.binom,
        [
            *[(0, 0.5), (9, 0), (9, 1), (1, 0.3), (5, 0.5), (30, 0.9), (47, 0.5), (48, 0.5)],
            *[(200, 0.11), (200, 0.8), (10**6, 2e-5), (10**6, 1 - 1e-6), (2 * 10**9, 0.3)],
        ],
        [(-1, 0.5), (5, 1.5), (5, -0.5)],
    ),
    "negative binomial": (stats.nbinom, [(0.3, 0.1), (5, 0.5), (5, 1), (50, 0.01)], [(0, 0.5)]),
    "hypergeometric": (
        lambda a, b: stats.hypergeom(a + 30, a, b),
        [(10, 0), (10, 12), (10, 40)],
        [(10, 41)],
    ),
}


@functools.cache
def engine(model, precision):
    varied = tuple(Column(it, -1e10, 1e10) for it in ("kind", "a", "b"))
    return abmfit.in_lanes(model, precision=precision).engine(Call(varied))


def run(model, precision, points, seeds=None):
    points = np.array([(*it, 0, 0)[:3] for it in points], float)
    seeds = run_seeds(7, len(points)) if seeds is None else seeds
    found = engine(model, precision).run(Layout(), points, np.array(seeds))
    return [it if isinstance(it, Failure) else it[0]["value"] for it in found]


def assert_frequencies(seen, chances):
    seen, expected = np.asarray(seen), np.asarray(chances) * np.sum(seen)
    assert not seen[expected == 0].any()
    if (expected > 0).sum() > 1:
        assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > LEVEL


def assert_follows(drawn, law):
    """The cells narrow towards each end, and no draw lies where the whole sample would hardly reach."""
    drawn = np.ravel(drawn)
    tail = np.array([2e-4, 1e-3, 1e-2]) * max(1, RUNS * SIZE / len(drawn) / 4)
    edges = np.unique(law.ppf([*tail, *np.linspace(0.05, 0.95, 19), *(1 - tail)]))
    seen = np.bincount(np.searchsorted(edges, drawn), minlength=len(edges) + 1)
    assert_frequencies(seen, np.diff([0, *law.cdf(edges), 1]))
    step = hasattr(law, "pmf") or 1e-6 * abs(drawn.max())
    assert min(law.cdf(drawn.min()), law.sf(drawn.max() - step)) > LEVEL / len(drawn)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    ("model", "kind", "law", "given"),
    [
        pytest.param(model, kind, law, given, id=f"{name}{given}")
        for model, table in ((numbers, NUMBERS), (counts, COUNTS))
        for kind, (name, (law, sound, _)) in enumerate(table.items())
        for given in sound
    ],
)
def test_a_draw_has_its_distribution(model, kind, law, given, precision):
    assert_follows(run(model, precision, [(kind, *given)] * RUNS), law(*given))


@pytest.mark.parametrize("point", [(2, 1e9), (3, 2e9, 0.3)])
def test_a_large_count_keeps_its_last_digits(point):
    drawn = np.ravel(run(counts, "single", [point] * RUNS)).astype(int)
    assert_frequencies(np.bincount(drawn % 8, minlength=8), np.full(8, 1 / 8))


def vectors(rng, kind=0.0, a=0.0, b=0.0):
    found, count, size = np.zeros((SIZE // 4, 3)), int(a), int(b)
    for row in found:
        if kind == 0:
            row[:] = rng.choice(count, size, replace=False)[-3:]
        elif kind == 1:
            row[:] = rng.permutation(count)[:3]
        elif kind == 2:
            pairs = [(it, -it) for it in range(count)]
            random.shuffle(pairs)
            row[:] = pairs[0][0], -pairs[1][1], pairs[-1][0]
        elif kind == 3:
            row[0], row[1:] = rng.choice(6, p=WEIGHTS), random.choices(range(6), WEIGHTS * a, k=2)
        elif kind == 4:
            row[:] = rng.choice(6, size, False, WEIGHTS * a)[:3]
        elif kind == 5:
            row[:] = rng.multinomial(count, np.array([b, 0, 1 - b, 0]) + 0 * rng.random())[1:]
        elif kind == 6:
            row[:] = rng.dirichlet([a, b, 1.0])
        else:
            row[:2] = rng.multivariate_normal([1, -1], [[4, a], [a, b]])
    return found


def vectors_of(precision, *point):
    return np.concatenate(run(vectors, precision, [point] * RUNS))


@pytest.mark.parametrize("point", [(0, 3, 3), (0, 6, 4), (0, 26, 24), (0, 26, 25), (1, 5), (2, 4)])
def test_every_order_of_a_sample_is_as_likely(point):
    rows, count = vectors_of("single", *point).astype(int), point[1]
    assert (np.diff(np.sort(rows)) > 0).all()
    for first, second in itertools.combinations(rows.T, 2):
        seen = np.bincount(first * count + second, minlength=count**2)
        assert_frequencies(seen, (1 - np.eye(count)).ravel() / (count * (count - 1)))


def test_weighted_choices():
    for column in vectors_of("single", 3, 7).astype(int).T:
        assert_frequencies(np.bincount(column, minlength=6), WEIGHTS)
    first, second, _ = vectors_of("single", 4, 1, 4).astype(int).T
    chances = np.outer(WEIGHTS / (1 - WEIGHTS), WEIGHTS) * (1 - np.eye(6))
    assert_frequencies(np.bincount(first * 6 + second, minlength=36), chances.ravel())


@pytest.mark.parametrize(("trials", "chance"), [(0, 0.5), (10, 0.3), (10**7, 0.1), (10**7, 0.7)])
def test_multinomial(trials, chance):
    rows = vectors_of("single", 5, trials, chance)
    assert not rows[:, ::2].any()
    assert_follows(rows[:, 1], stats.binom(trials, 1 - chance))


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.5), (2, 300)])
def test_dirichlet(a, b):
    rows = vectors_of("single", 6, a, b)
    np.testing.assert_allclose(rows.sum(1), 1, 1e-6)
    assert_follows(rows[:, 0], stats.beta(a, b + 1))
    assert_follows(rows[:, 2], stats.beta(1, a + b))


@pytest.mark.parametrize(("shared", "own"), [(-1, 2), (2, 1), (0, 0)])
def test_multivariate_normal_even_if_singular(shared, own):
    x, y, _ = vectors_of("single", 7, shared, own).T
    assert_follows(x + y, stats.norm(0, math.sqrt(4 + own + 2 * shared)))
    assert_follows(x - y, stats.norm(2, math.sqrt(4 + own - 2 * shared)))


def points_in(table, column):
    return [(kind, *given) for kind, it in enumerate(table.values()) for given in it[column]]


@pytest.mark.parametrize(
    ("model", "precision", "sound", "unsound"),
    [
        *[
            (model, precision, points_in(table, 1), points_in(table, 2))
            for model, table in ((numbers, NUMBERS), (counts, COUNTS))
            for precision in ("single", "double")
        ],
        (
            vectors,
            "single",
            [
                (0, 5, 3),
                (0, 40, 30),
                (0, 30, 9),
                (1, 3),
                (1, 9),
                (2, 3),
                (2, 7),
                (3, 1),
                (4, 1, 3),
                (4, 1, 4),
                (5, 9, 0.2),
                (5, 900, 0.5),
                (6, 0.1, 3),
                (7, 1, 1),
            ],
            [
                (0, 3, 4),
                (3, 0),
                (3, -1),
                (4, 2, 3),
                (4, 1, 5),
                (5, -1, 0.5),
                (5, 9, 2),
                (6, -1, 1),
                (7, 3, 1),
            ],
        ),
    ],
)
def test_a_run_does_not_depend_on_its_neighbours(model, precision, sound, unsound):
    seeds = run_seeds(7, len(sound))
    alone = [run(model, precision, [it], [seed])[0] for it, seed in zip(sound, seeds, strict=True)]
    np.testing.assert_array_equal(run(model, precision, sound, seeds), alone)
    for point in unsound:
        before, failed, after = run(model, precision, [sound[0], point, sound[2]])
        assert isinstance(failed, Failure) and failed.reason.startswith("ValueError"), point
        np.testing.assert_array_equal([before, after], [alone[0], alone[2]])
