import numpy as np
import pytest

from abmfit.kernels import lanes
from abmfit.kernels.jit import entry
from abmfit.kernels.lanes.arrays import aligned, as_lanes


def applied(body, *rows, results):
    given, found = aligned(len(rows)), aligned(results)
    given[:] = rows
    entry(body, sources=body, no_cpython_wrapper=False)(given, found)
    return found


def test_operators_act_on_each_lane_as_numpy_does():
    def body(given, found):
        a, b, out = as_lanes(given)[0], as_lanes(given)[1], as_lanes(found)
        out[0] = (a + b) * 2 - 1 / b
        out[1] = lanes.where((a < b) & ~(a == 0), -a, abs(b))
        out[2] = lanes.maximum(a, b) - lanes.minimum(a, 0.5) + lanes.sqrt(abs(a)) + lanes.floor(b)
        out[3] = (lanes.integer(a * 10) << 2 >> 1) + (a >= b) + lanes.any_lane(a > 99)
        total = 0.0
        for _ in range(3):
            total += lanes.single(a)
        out[4] = total

    a, b = np.random.default_rng(0).normal(size=(2, 16))
    narrow = a.astype(np.float32)
    expected = [
        (a + b) * 2 - 1 / b,
        np.where(a < b, -a, abs(b)),
        np.maximum(a, b) - np.minimum(a, 0.5) + np.sqrt(abs(a)) + np.floor(b),
        ((a * 10).astype(int) << 2 >> 1) + (a >= b),
        narrow + narrow + narrow,
    ]
    np.testing.assert_array_equal(applied(body, a, b, results=5), expected)


@pytest.mark.parametrize("rows", [6, 80])
def test_each_lane_reads_writes_and_swaps_at_its_own_index(rows):
    def body(given, found):
        index, out = lanes.integer(as_lanes(given)[0]), as_lanes(found)
        for row in range(len(out)):
            out[row] = 10 * row
        out[index] += 1
        lanes.swap(out, 1, index)

    index = np.random.default_rng(1).integers(1, rows, 16)
    expected = np.tile(10.0 * np.arange(rows)[:, None], 16)
    expected[index, range(16)] = 10 + (index == 1)
    expected[1] = 10 * index + 1
    np.testing.assert_array_equal(applied(body, index, results=rows), expected)


def elementary(given, found):
    for row in range(len(given)):
        x, out = as_lanes(given)[row], as_lanes(found)[4 * row :]
        out[0], out[1] = lanes.log(x), lanes.exp(x)
        out[2], out[3] = lanes.log(lanes.single(x)), lanes.exp(lanes.single(x))


def test_log_and_exp_are_right_to_the_last_few_bits():
    rng = np.random.default_rng(2)
    x = np.concatenate(
        [
            rng.uniform(-80, 80, 1600),
            np.exp(rng.uniform(-80, 4, 1600)),
            1 + rng.normal(0, 1e-3, 160),
        ]
    )
    x = x.astype(np.float32).astype(float).reshape(-1, 16)
    found = applied(elementary, *x, results=4 * len(x))
    with np.errstate(invalid="ignore"):
        for place, (function, tolerance) in enumerate(
            [(np.log, 5e-16), (np.exp, 5e-16), (np.log, 3e-7), (np.exp, 3e-7)]
        ):
            np.testing.assert_allclose(found[place::4], function(x), rtol=tolerance)


def test_log_and_exp_at_their_edges():
    x = np.resize([0.0, -1.0, np.inf, -np.inf, np.nan, 1e-310, 709.7, 710.0, -800.0, 1.0], 16)
    logs, exps, *_ = applied(elementary, x, results=4)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([logs, exps], [np.log(x), np.exp(x)], rtol=1e-15)
