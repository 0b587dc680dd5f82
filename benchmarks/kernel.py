"""The reinforcement kernel beside plain numba, NumPy and Mesa, on one core and Zosh's design."""

import numpy as np
import reinforcement_peers as peers
from timing import by_turns, spread

from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.summaries.names import parse
from abmfit.kernels.summaries.plan import Plan

LENGTHS = np.random.default_rng(0).geometric(1 / 20, 50)
PLAN = Plan(parse("path"), ["cooperated"], Layout(LENGTHS, np.full(50, 4), has_units=True))
ENGINE = built_in("reinforcement").engine(Call(outputs=("cooperated",)))


def with_abmfit(recency, prior, lengths, runs):
    return ENGINE.average(PLAN, np.zeros((1, 0)), run_seeds(1, runs))


CONTENDERS = {
    "abmfit": (with_abmfit, 16_000),
    "plain numba": (peers.plain_numba, 640),
    "NumPy over seeds": (peers.numpy_over_seeds, 640),
    "Mesa": (peers.with_mesa, 12),
}

if __name__ == "__main__":
    work = {
        name: lambda model=model, runs=runs: model(0.1, 25.0, LENGTHS, runs)
        for name, (model, runs) in CONTENDERS.items()
    }
    nanoseconds = {
        name: np.array(seconds) * 1e9 / (CONTENDERS[name][1] * LENGTHS.sum() * 4)
        for name, seconds in by_turns(work, rounds=15).items()
    }
    for name, each in nanoseconds.items():
        ratio = spread(each / nanoseconds["abmfit"], "x")
        print(f"{name:18}{spread(each, ' ns'):36}{ratio:36}cooperation {work[name]().mean():.3f}")
