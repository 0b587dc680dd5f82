import numpy as np
import pytest

from abmfit.sweeps.search import BudgetedSearch, SearchOptions
from abmfit.sweeps.space import Parameter, Space

REALS = {"x": Parameter(low=0, high=1), "y": Parameter(low=0, high=1)}


def best_of(parameters, loss, evaluations, seed):
    options = SearchOptions(method="surrogate", evaluations=evaluations)
    search = BudgetedSearch(Space(parameters), options, seed)
    while (points := search.ask()) is not None:
        search.tell(loss(points))
    return search.points[search.best]


def bowl(points):
    return np.square(points[:, :2] - 0.37).sum(axis=1)


@pytest.mark.parametrize(
    "loss",
    [
        lambda points: 1e-30 * bowl(points),
        lambda points: np.exp(200 * bowl(points)),
        lambda points: np.where(points[:, 0] > 0.45, np.nan, bowl(points)),
    ],
    ids=["tiny", "steep", "failing"],
)
def test_sixty_points_find_the_bottom_of_an_awkward_bowl(loss):
    for seed in range(5):
        assert best_of(REALS, loss, 60, seed) == pytest.approx(0.37, abs=0.02)


def test_whole_numbers_and_unordered_choices_are_found():
    mixed = {
        **REALS,
        "n": Parameter(low=0, high=20, integer=True),
        "c": Parameter(choices=tuple("abcd")),
    }

    def loss(points):
        price = np.array([0.2, 0.5, 0.0, 0.4])[points[:, 3].astype(int)]
        return bowl(points) + np.square((points[:, 2] - 13) / 20) + price

    for seed in range(3):
        assert best_of(mixed, loss, 150, seed) == pytest.approx([0.37, 0.37, 13, 2], abs=0.02)
