import numpy as np
import pytest

from abmfit.sweeps.simulation.agreement import are_the_same, disagreement, fails_more, least_shift


def awkward(rng, runs):
    """Normal, heavy-tailed, discrete, rare, constant, zero, sometimes undefined, and never defined."""
    normal = rng.normal(size=runs)
    columns = [normal, np.exp(5 * normal), rng.standard_cauchy(runs), rng.poisson(2, runs) / 10]
    columns += [0.3 + (rng.random(runs) < 0.01), np.full(runs, 0.1), np.zeros(runs)]
    columns += [np.where(rng.random(runs) < 0.3, np.nan, normal), np.full(runs, np.nan)]
    values = np.column_stack(columns)
    values[rng.random(runs) < 0.02] = np.nan
    return values


@pytest.mark.parametrize(("ours", "theirs"), [(1, 512), (16, 512), (256, 256), (256, 16)])
def test_false_alarms_are_rare_even_after_rounding(ours, theirs):
    rng, alarms = np.random.default_rng(ours + theirs), 0
    for _ in range(200):
        rounded = awkward(rng, theirs).astype(np.float32).astype(float)
        rounded[:, 6] += 1e-8  # what is left when single precision cancels
        alarms += bool(disagreement([awkward(rng, ours)], [rounded]))
    assert alarms <= 1


@pytest.mark.parametrize(
    ("slot", "change"),
    [
        (0, lambda it: it + 0.5),
        (0, lambda it: it * 2),
        (1, lambda it: it * 20),
        (3, lambda it: it - 0.1),
        (5, lambda it: it * 1.001),
        (6, lambda it: it + 1e-3),
        (7, lambda it: np.nan_to_num(it)),
        (0, lambda it: np.where(it > 1, np.nan, it)),
    ],
)
def test_a_true_difference_is_found_and_placed(slot, change):
    rng = np.random.default_rng(1)
    original, form = ([awkward(rng, 1024) for _ in range(2)] for _ in range(2))
    form[1][:, slot] = change(form[1][:, slot])
    assert disagreement(original, form) == (1, slot)


def test_rounding_that_swamps_the_noise_is_a_difference():
    original, form = 1e8 + np.random.default_rng(1).normal(size=(2, 256, 1))
    assert disagreement([original], [form.astype(np.float32).astype(float)])


@pytest.mark.parametrize("runs", [16, 512])
def test_the_stated_shift_is_about_what_can_be_found(runs):
    rng = np.random.default_rng(2)
    pairs = [([rng.normal(size=(runs, 1))], rng.normal(size=(512, 1))) for _ in range(50)]
    shift = least_shift(pairs[0][0], [pairs[0][1]])
    found = [sum(bool(disagreement(a, [b + k * shift])) for a, b in pairs) for k in (0.5, 1.3)]
    assert found[0] < 5 and found[1] > 40


def test_a_match_among_few_possible_values_is_not_sameness():
    rng = np.random.default_rng(3)
    coins, numbers = rng.integers(2, size=(64, 1)).astype(float), rng.random((64, 1))
    assert are_the_same([numbers[:1]], [numbers]) and are_the_same([coins[:32]], [coins])
    assert not are_the_same([coins[:2]], [coins])
    assert not are_the_same([numbers], [numbers * (1 + 1e-6)])


def test_failures_count_only_beyond_chance():
    assert fails_more([(0, 2048)], [(20, 2048)]) and fails_more([(0, 4)], [(256, 256)])
    assert not fails_more([(0, 32)], [(20, 2048)]) and not fails_more([(90, 100)], [(0, 100)])
