"""What `in_lanes` cannot do as Python does is refused, or fails the run."""

import numpy as np
import pytest
from lane_reference import lane_runs

import abmfit


def kept_and_changed(rng):
    state, history = np.zeros(2), []
    for _ in range(3):
        state += rng.random()
        history.append(state)
    return np.array(history)


def test_an_array_that_python_would_share_with_a_list_is_not_copied_in_silence():
    (run,) = lane_runs(kept_and_changed, [1])
    assert "Put a copy there" in run.reason


def two_kinds(rng):
    x = 0.0
    if rng.random() < 0.5:  # here
        x = np.zeros(2)
    return x


def real_index(rng):
    return np.ones(3)[rng.random()]  # here


def countdown(rng, n=3):
    return 0 if rng.random() < 0.5 else 1 + countdown(rng, n - 1)  # here


def unknown_function(rng):
    return np.fft.fft(rng.random(4))  # here


def changed_setting(rng, weights=(1, 2)):
    weights[0] = rng.random()  # here
    return weights


class Shop:
    def __init__(self, queue):
        self.queue = queue


def shared_queue(rng):
    queue = [0.0]
    shops = [Shop(queue) for _ in range(3)]
    shops[0].queue.append(rng.random())  # here
    return shops[1].queue


def catching(rng):
    try:  # here
        return rng.random(2)
    except ValueError:
        return np.zeros(2)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (two_kinds, "x holds an array on one path and a number on another"),
        (real_index, "an index must be a whole number. Use int()"),
        (countdown, "countdown calls itself"),
        (unknown_function, "np.fft.fft cannot be called in lanes"),
        (changed_setting, "cannot be changed"),
        (shared_queue, "a copy of a list or an array that Python would share"),
        (catching, "try cannot be used"),
    ],
)
def test_what_cannot_run_in_lanes_is_refused_at_the_users_line(model, cause):
    with pytest.raises(abmfit.InputError) as refusal:
        lane_runs(model, [1])
    assert cause in str(refusal.value) and "# here" in str(refusal.value)


def test_an_unknown_precision_is_refused():
    with pytest.raises(abmfit.InputError, match='"single" or "double"'):
        abmfit.in_lanes(precision="half")
