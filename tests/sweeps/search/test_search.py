import json

import numpy as np
import optuna
import pytest

from abmfit.kernels.errors import InputError
from abmfit.sweeps.search import BudgetedSearch, SearchOptions
from abmfit.sweeps.search.methods import METHODS
from abmfit.sweeps.search.optuna_search import to_optuna
from abmfit.sweeps.space import Parameter, Space

MIXED = Space(
    {
        "x": Parameter(low=1, high=100, log=True),
        "n": Parameter(low=0, high=1, step=0.1),
        "kind": Parameter(choices=("a", "b")),
    }
)


def cube(dimensions):
    return Space({f"x{i}": Parameter(low=0, high=1) for i in range(dimensions)})


def run(space, loss, seed=0, **options):
    search = BudgetedSearch(space, SearchOptions(**options), seed)
    while (points := search.ask()) is not None:
        search.tell(loss(points))
    return search


def errors(space, loss, truth, **options):
    fits = [run(space, loss, seed, **options) for seed in range(11)]
    return np.array([np.abs(fit.points[fit.best] - truth).max() for fit in fits])


def bowl(points):
    return np.square(points - 0.37).sum(axis=1)


def rosenbrock(points):
    x, y = 4 * points.T - 2
    return 100 * (y - x**2) ** 2 + (1 - x) ** 2


def fails_in_part(points):
    return np.where(points[:, 0] > 30, np.nan, bowl(points))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [10, 50])
def test_searches_repeat_keep_the_budget_and_never_ask_twice(method, budget):
    fit, again = (run(MIXED, fails_in_part, method=method, evaluations=budget) for _ in range(2))
    assert np.array_equal(fit.points, again.points)
    assert budget / 2 < len(np.unique(fit.points, axis=0)) == len(fit.points) <= budget
    assert len(fit.generations) == len(fit.losses) == len(fit.points)
    assert fit.best == fit.losses.argmin()
    assert np.array_equal(np.isposinf(fit.losses), fit.points[:, 0] > 30)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dimensions", [1, 2])
def test_searches_find_the_bottom_of_a_bowl(method, dimensions):
    fit = run(cube(dimensions), bowl, method=method, evaluations=100 * dimensions)
    assert np.abs(fit.points[fit.best] - 0.37).max() < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_small_and_empty_spaces_are_exhausted(method):
    space = Space({"n": Parameter(low=0, high=5, integer=True), "c": Parameter(choices=(1, 2))})
    for small in (space, Space({})):
        fit = run(small, bowl, method=method)
        assert (fit.stopped, len(fit.points)) == ("exhausted", small.size)


@pytest.mark.parametrize("method", METHODS)
def test_a_search_in_which_everything_fails_does_not_converge(method):
    fit = run(cube(2), lambda p: np.full(len(p), np.inf), method=method, evaluations=36, patience=1)
    assert fit.stopped != "converged"


def test_convergence_ignores_the_scale_and_offset_of_the_loss():
    plain, shifted = run(cube(2), bowl), run(cube(2), lambda p: 0.076 + bowl(p) / 64)
    assert plain.stopped == shifted.stopped == "converged"
    assert np.array_equal(plain.points, shifted.points)
    assert run(cube(2), bowl, patience=0).stopped == "budget"


def test_the_grid_is_the_finest_that_fits_and_never_stops_early():
    fit = run(cube(2), bowl, method="grid", patience=1)
    assert (len(fit.points), fit.stopped) == (31**2, "exhausted")
    with pytest.raises(InputError, match="1,024 points"):
        run(cube(10), bowl, method="grid")


def test_the_ga_converges_within_its_usual_budget():
    assert np.median(errors(cube(2), bowl, 0.37, evaluations=400)) < 1e-3
    assert np.median(errors(cube(4), bowl, 0.37)) < 1e-3
    assert np.median(errors(cube(8), bowl, 0.37)) < 2e-2


def test_the_ga_follows_a_curved_ridge():
    assert np.median(errors(cube(2), rosenbrock, 0.75)) < 1e-3


@pytest.mark.parametrize("method", ["ga", "nelder_mead"])
def test_a_narrow_rival_basin_is_found(method):
    def rivals(points):
        return np.minimum(bowl(points - 0.33) + 0.01, 8 * bowl(points + 0.22))

    assert np.median(errors(cube(2), rivals, 0.15, method=method)) < 1e-3


@pytest.mark.parametrize("method", ["ga", "pso", "shrinking_grid", "nelder_mead"])
def test_searches_land_exactly_on_a_bound(method):
    fit = run(cube(2), lambda p: bowl(p + np.array([0.5, 0])), method=method)
    assert fit.points[fit.best, 0] == 0


def test_the_simplex_solves_standard_functions():
    def dented(points):
        return bowl(points) + 0.002 * (1 - np.cos(200 * (points - 0.37))).sum(axis=1)

    assert errors(cube(2), rosenbrock, 0.75, method="nelder_mead").max() < 1e-3
    assert errors(cube(5), bowl, 0.37, method="nelder_mead").max() < 1e-3
    assert np.median(errors(cube(2), dented, 0.37, method="nelder_mead")) < 1e-3


def test_the_thresholds_of_the_simplex_ignore_the_scale_and_offset_of_the_loss():
    plain, shifted = (
        run(cube(2), loss, method="nelder_mead", evaluations=200).points
        for loss in (rosenbrock, lambda p: 5 + 1000 * rosenbrock(p))
    )
    assert np.array_equal(plain, shifted)


@pytest.mark.parametrize("method", METHODS)
def test_a_polish_follows_any_search_within_its_budget(method):
    def skewed(points):
        gaps = points - 0.37
        return (np.exp(3 * gaps) - 3 * gaps).sum(axis=1) + 9 * gaps.sum(axis=1) ** 2

    fit, again = (run(cube(2), skewed, method=method, evaluations=140, polish=True) for _ in "12")
    assert np.array_equal(fit.points, again.points)
    assert len(np.unique(fit.points, axis=0)) == len(fit.points) <= 140
    assert np.abs(fit.points[fit.best] - 0.37).max() < 1e-6


def test_a_polish_follows_a_ridge_and_slides_along_a_bound():
    assert errors(cube(2), rosenbrock, 0.75, polish=True).max() < 1e-6
    assert errors(cube(8), bowl, 0.37, polish=True).max() < 1e-6
    outside = errors(cube(2), lambda p: bowl(p + np.array([0.5, 0])), [0, 0.37], polish=True)
    assert outside.max() < 1e-6


def test_a_polish_moves_only_real_parameters_and_survives_failures():
    fit = run(
        MIXED, lambda p: fails_in_part(p - np.array([29.5, 0, 0]) * (p[:, :1] <= 30)), polish=True
    )
    assert fit.points[fit.best] == pytest.approx([29.87, 0.4, 0], abs=1e-4)
    whole = Space({name: Parameter(low=-50, high=50, integer=True) for name in "ab"})
    assert np.array_equal(run(whole, bowl, polish=True).points, run(whole, bowl).points)


def test_a_polish_leaves_a_grid_the_points_that_it_needs():
    fit = run(cube(6), bowl, method="grid", evaluations=100, polish=True)
    assert (len(fit.points), fit.stopped) == (100, "budget")


def test_the_ga_recovers_integer_shares():
    space = Space({"s": Parameter(shares=("a", "b", "c"), total=100, integer=True)})
    truth = np.array([29, 39, 32])
    assert not errors(space, lambda p: np.square(p - truth).sum(1), truth).any()


@pytest.mark.parametrize("name", ["RandomSampler", "TPESampler", "CmaEsSampler", "NSGAIISampler"])
def test_an_unseeded_sampler_repeats_by_our_seed(name):
    make = getattr(optuna.samplers, name)
    first, again, other = (
        run(cube(2), bowl, seed, method=make(), evaluations=20).points for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    described = [json.dumps(SearchOptions(method=make()).model_dump()) for _ in range(2)]
    assert described[0] == described[1]
    assert name in described[0]


def test_a_samplers_settings_are_in_its_description():
    few, many = (optuna.samplers.TPESampler(n_startup_trials=n) for n in (3, 30))
    assert SearchOptions(method=few).model_dump() != SearchOptions(method=many).model_dump()


def test_optuna_is_quiet_only_for_us(caplog):
    optuna.logging.enable_propagation()
    try:
        run(cube(1), bowl, method="tpe", evaluations=5)
        assert not caplog.records
        optuna.create_study()
        assert caplog.records
    finally:
        optuna.logging.disable_propagation()


def test_a_search_exports_to_optuna():
    fit = run(MIXED, fails_in_part, evaluations=60)
    study = to_optuna(MIXED, fit.points, fit.losses)
    assert study.best_params == MIXED.as_dict(fit.points[fit.best])
    assert [trial.state.name == "FAIL" for trial in study.trials] == list(np.isinf(fit.losses))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "cma-es"}, "Did you mean 'cmaes'"),
        ({"method": 3}, "not a search"),
        ({"method": optuna.samplers.GridSampler({"x": [1]})}, 'method = "grid"'),
        ({"method": "ga", "population": 2}, "4 or more"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        SearchOptions(**options)
