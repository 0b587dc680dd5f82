"""Kernels

Each built-in model runs on one core, compiled and warm, beside the same model written without
abmfit. A run includes its summary. Reinforcement plays 50 groups of four for about 20 periods each.
The others have their default settings, except for a Weibull shape of 1.5.

The plain numba versions run one seed at a time in double precision, in a compiled loop over runs.
They draw from one NumPy `Generator` over SFC64 and never seed it again. Reinforcement is also set beside
the more usual and slower form, with numba's own `np.random` seeded for each run. Lane models draw in single
precision. Every peer's mean result must agree with abmfit's to within five standard errors, or the
benchmark stops.

JAX 0.10.2 runs the lane models with `jit`, `vmap` and `scan`, in single precision, and keeps its sums
in the scan. Its process is bound to abmfit's core, all its threads are timed, and compiling is not. The
benchmark tunes it for each model: every generator, drawing in bulk or at each step, and then the runs in
a call, unrolling, the width of vectors and fast-math. The last table has the forms that won.

Contenders take turns, and are timed in processor time. A figure is the median of 11 turns, with the
least and the most. The second table divides a kernel's time by that of a model which only adds up
as many draws of the same kinds, from the same generator.
"""

import inspect
import time
from contextlib import closing

import lane_peers
import market_peers
import numba
import numpy as np
import reinforcement_peers
import schelling_peers
from fresh_process import keep_to_core
from jax_peer import Jax
from timing import print_table, spread

import abmfit
from abmfit import lanes
from abmfit.kernels.jit import entry
from abmfit.kernels.layout import Layout
from abmfit.kernels.model import Call
from abmfit.kernels.models import built_in
from abmfit.kernels.seeds import run_seeds
from abmfit.kernels.summaries.names import parse
from abmfit.kernels.summaries.plan import Plan

TURNS, JAX_RUNS = 11, 8192
LENGTHS = np.random.default_rng(0).geometric(1 / 20, 50)
GROUPS = Layout(LENGTHS, np.full(50, 4), has_units=True)
RNG = np.random.Generator(np.random.SFC64(0))


@abmfit.in_lanes
def lane_draws(rng, uniforms: int = 0, normals: int = 0, exponentials: int = 0):
    total = lanes.single(0.0)
    for _ in range(uniforms):
        total += rng.random()
    for _ in range(normals):
        total += rng.standard_normal()
    for _ in range(exponentials):
        total += rng.exponential()
    return {"total": total}


@abmfit.compiled
def single_draws(rng, uniforms=0):
    total = 0.0
    for _ in range(uniforms):
        total += rng.random()
    return {"total": total}


def count_draws(model, runs=100):
    """A one-seed model's mean number of draws, read from the generator's counter."""
    run = entry(model.function, ("counted", model.fingerprint()), no_cpython_wrapper=False)
    _, *arguments = inspect.signature(model.function).parameters.values()
    bits = np.random.SFC64(0)
    before = bits.state["state"]["state"][3]
    for _ in range(runs):
        run(np.random.Generator(bits), *(argument.default for argument in arguments))
    return int(bits.state["state"]["state"][3] - before) // runs


def prepare(model, summary="mean", layout=None, **settings):
    plan = Plan(parse(summary), model.outputs[:1], layout or Layout())
    return model.engine(Call(settings=settings, outputs=model.outputs[:1])), plan


def with_abmfit(model, **call):
    engine, plan = prepare(model, **call)
    seeds = run_seeds(1, 100_000)
    return lambda runs: engine.average(plan, np.zeros((1, 0)), seeds[:runs])


def over_runs(model):
    @numba.njit
    def average(rng, runs):
        total = 0.0
        for _ in range(runs):
            total += model(rng)
        return total / runs

    return lambda runs: average(RNG, runs)


def in_groups(model, rng=RNG):
    return lambda runs: model(rng, 0.1, 25.0, LENGTHS, runs)


def mesa_towns(runs):
    return [schelling_peers.with_mesa(seed) for seed in range(runs)]


def plain(model, runs):
    return {"plain numba": (over_runs(model), runs)}


def cases(jax):
    """A model, its runs a turn, how it is called, its draws, and each peer's runs."""
    yield (
        "reinforcement",
        16_000,
        {"summary": "path", "layout": GROUPS},
        {"uniforms": 5 * int(LENGTHS.sum())},
        {
            "plain numba": (in_groups(reinforcement_peers.plain_numba), 640),
            "plain numba, `np.random`": (in_groups(reinforcement_peers.plain_numba, None), 640),
            "NumPy over seeds": (in_groups(reinforcement_peers.numpy_over_seeds), 640),
            "JAX": (jax.model("reinforcement", lengths=LENGTHS.tolist()), JAX_RUNS),
            "Mesa": (in_groups(reinforcement_peers.with_mesa), 12),
        },
    )
    for name, call, draws in (
        ("ar1", {"summary": "std"}, {"normals": 1001}),
        ("weibull", {"shape": 1.5}, {"exponentials": 1000}),
        ("el_farol", {}, {"uniforms": 12 * 39}),
        ("brock_hommes", {"summary": "std"}, {"normals": 1000}),
    ):
        peers = plain(getattr(lane_peers, name), 4000) | {"JAX": (jax.model(name), JAX_RUNS)}
        yield name, 32_000, call, draws, peers
    towns = plain(schelling_peers.schelling, 2000) | {"Mesa": (mesa_towns, 16)}
    yield "schelling", 8000, {}, None, towns
    for name in ("zip_market", "zero_intelligence"):
        yield name, 64, {}, None, plain(getattr(market_peers, name), 32)
    yield "bass", 800, {}, None, {}


def check_agreement(name, call, ours, runs, peers):
    engine, plan = prepare(built_in(name), **call)
    each = engine.summarise(plan, np.zeros((128, 0)), run_seeds(2, 128)).values.mean(axis=1)
    for peer, (work, peer_runs) in peers.items():
        gap = np.mean(work(peer_runs)) - ours(runs).mean()
        if not abs(gap) <= 5 * each.std() * np.sqrt(1 / runs + 1 / peer_runs):
            raise SystemExit(f"{name}: the mean result of {peer} is off by {gap:.3g}.")


def microseconds_a_run(contenders, jax):
    times = np.empty((1 + TURNS, len(contenders)))
    for turn in times:
        for place, (work, runs) in enumerate(contenders):
            began = time.process_time() + jax.seconds
            work(runs)
            turn[place] = (time.process_time() + jax.seconds - began) * 1e6 / runs
    return times[1:].T


def print_forms(forms):
    print_table(
        ["Model", "JAX's generator", "Draws", "Runs a call", "Unroll", "Vector bits", "Fast-math"],
        [
            [
                *(f"`{name}`", it["generator"], "in bulk" if it["in_bulk"] else "at each step"),
                *(it["runs"], it["unroll"], it["vector_bits"], "on" if it["fast_math"] else "off"),
            ]
            for name, it in forms.items()
        ],
    )


def main(jax):
    beside_peers, beside_draws = [], []
    for name, runs, call, draws, peers in cases(jax):
        model = built_in(name)
        ours = with_abmfit(model, **call)
        check_agreement(name, call, ours, runs, peers)
        draws = draws or {"uniforms": count_draws(model)}
        drawing = with_abmfit(lane_draws if model.in_lanes else single_draws, **draws)
        contenders = [(ours, runs), (drawing, runs), *peers.values()]
        own, alone, *others = microseconds_a_run(contenders, jax)
        for peer, theirs in zip(peers, others, strict=True):
            beside_peers.append([f"`{name}`", peer, spread(theirs), spread(theirs / own, "×")])
        beside_draws.append(
            [f"`{name}`", spread(own), f"{sum(draws.values()):,}", spread(own / alone, "×")]
        )
    print_table(["Model", "Peer", "Peer's µs a run", "abmfit is faster by"], beside_peers)
    print()
    print_table(["Model", "µs a run", "Draws a run", "Time over that of the draws"], beside_draws)
    print()
    print_forms(jax.forms)


if __name__ == "__main__":
    keep_to_core(-1)
    with closing(Jax()) as peer:
        main(peer)
