import numpy as np
import optuna
import pytest
from scipy import optimize

from abmfit.sweeps.search import Task
from abmfit.sweeps.search.optuna_search import tpe
from abmfit.sweeps.search.steps import Stepper
from abmfit.sweeps.space import Parameter, Space

CUBE = {"x": Parameter(low=0, high=1, size=4)}


@pytest.mark.parametrize("seed", range(8))
def test_a_step_within_bounds_and_a_constraint_is_scipys(seed):
    rng, here = np.random.default_rng(seed), np.full(4, 0.3)
    jacobian, gaps = rng.standard_normal((7, 4)), 2 * rng.standard_normal(7)
    exact = optimize.minimize(
        lambda x: ((gaps + jacobian @ (x - here)) ** 2).sum(), here, bounds=[(0, 1)] * 4,
        constraints=optimize.LinearConstraint(np.ones(4), ub=1.5), tol=1e-12,
    )  # fmt: skip
    found = Stepper(Space(CUBE, ["sum(x) <= 1.5"]), here).step(jacobian, gaps)
    assert found == pytest.approx(exact.x, abs=1e-4)


def test_tpe_keeps_a_bounded_number_of_trials_and_the_best_among_them(monkeypatch):
    monkeypatch.setattr(optuna.samplers, "TPESampler", lambda **_: optuna.samplers.RandomSampler())
    search, seen, held = tpe(Task(Space(CUBE), 2500, None, np.random.default_rng(0))), [], []
    while len(seen) < 2500:
        losses = search.ask().sum(axis=1)
        search.tell(losses)
        seen += losses.tolist()
        held.append(len(search._study.get_trials(deepcopy=False)))
    assert max(held[len(held) // 2 :]) <= 620 and search._study.best_value == min(seen)
