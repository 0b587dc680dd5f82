"""Finds the fastest form of each JAX model, and runs it for `jax_peer.py`, which starts this script."""

import functools
import json
import sys
import time

import jax  # pyright: ignore
import jax_models
import numpy as np
from jax_models import Form

OLD_THREEFRY = "threefry2x32, not partitionable"
GENERATORS = (
    *("threefry2x32", OLD_THREEFRY, "threefry4x32"),
    *("philox2x32", "philox4x32", "rbg", "unsafe_rbg"),
)
FIRST_FORMS = [Form(generator, in_bulk) for generator in GENERATORS for in_bulk in (True, False)]
CHANGES = (
    [{"fast_math": True}],
    [{"runs": runs} for runs in (64, 128, 512, 2048)],
    [{"unroll": 2}, {"unroll": 7}],
    [{"vector_bits": 256}],
)
"""Each list is tried on the few best forms so far."""
LEADERS, TURNS, TRIAL_RUNS = 3, 9, 2048


def compile_form(model, form):
    """A function that gives the mean result of so many runs, and the processor's seconds."""
    jax.config.update("jax_threefry_partitionable", form.generator != OLD_THREEFRY)
    key = jax.random.key(0, impl=form.generator.partition(",")[0])
    options = {
        "xla_cpu_prefer_vector_width": form.vector_bits,
        "xla_cpu_enable_fast_math": form.fast_math,
    }
    batch = jax.jit(functools.partial(model, form)).lower(key).compile(options)

    @functools.cache
    def keys(count):
        return jax.block_until_ready(list(jax.random.split(key, count)))

    def simulate(runs):
        own = keys(runs // form.runs)
        began = time.process_time()
        results = jax.block_until_ready([batch(each) for each in own])
        seconds = time.process_time() - began
        return float(np.mean(results)), seconds

    return simulate


def by_speed(forms, compiled):
    """Fastest first. Forms are compared within each turn, since the machine's speed drifts."""
    tried = {it: min(compiled(it)(it.runs)[1] for _ in range(3)) / it.runs for it in forms}
    close = [it for it in forms if tried[it] < 3 * min(tried.values())]
    turns = np.array([[compiled(it)(TRIAL_RUNS)[1] for it in close] for _ in range(TURNS)])
    relative = np.median(turns / turns.mean(axis=1, keepdims=True), axis=0)
    return [close[place] for place in np.argsort(relative)]


@functools.cache
def fastest(name, settings):
    model = functools.partial(getattr(jax_models, name), **json.loads(settings))
    compiled = functools.cache(functools.partial(compile_form, model))
    leaders = by_speed(FIRST_FORMS, compiled)[:LEADERS]
    for changes in CHANGES:
        changed = [form._replace(**it) for form in leaders for it in changes]
        leaders = by_speed([*leaders, *changed], compiled)[:LEADERS]
    return leaders[0], compiled(leaders[0])


if __name__ == "__main__":
    for line in sys.stdin:
        name, settings, runs = json.loads(line)
        form, simulate = fastest(name, json.dumps(settings))
        print(json.dumps([form._asdict(), *simulate(runs)]), flush=True)
