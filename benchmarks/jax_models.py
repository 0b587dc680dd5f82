"""The lane models in JAX, at their defaults and in single precision.

Each simulates a batch of runs and returns the mean of their summaries. A step is written for one
run. `Form.scan` maps it over the runs, which lie on the last axis so that they fill vectors.
"""

from typing import NamedTuple

import jax  # pyright: ignore
import jax.numpy as jnp  # pyright: ignore


class Form(NamedTuple):
    """The choices that change a model's speed, and not what it simulates."""

    generator: str
    in_bulk: bool
    """Whether all is drawn before the scan, or else at each step."""
    runs: int = 256
    """In one call."""
    unroll: int = 1
    vector_bits: int = 512
    fast_math: bool = False

    def scan(self, step, state, key, sampler, length, shape=(), inputs=None):
        """`step(state, draws, input)` gives the next state, and an output whose means are kept."""
        shape, mapped = (*shape, self.runs), jax.vmap(step, (-1, -1, None), -1)
        drawn = sampler(key, (length, *shape)) if self.in_bulk else jax.random.split(key, length)

        def advance(state, given):
            draws = given[0] if self.in_bulk else sampler(given[0], shape)
            state, output = mapped(state, draws, given[1])
            return state, jax.tree.map(jnp.mean, output)

        return jax.lax.scan(advance, state, (drawn, inputs), unroll=self.unroll)

    def full(self, value):
        return jnp.full(self.runs, value, jnp.float32)


def _mean_std(total, squares, length):
    return jnp.sqrt(squares / length - (total / length) ** 2).mean()


def ar1(form, key, rho=0.5, mean=0.0, sigma=1.0, length=1000):
    def step(state, shock, _):
        gap, total, squares = state
        gap = rho * gap + sigma * shock
        return (gap, total + (mean + gap), squares + (mean + gap) ** 2), None

    first, key = jax.random.split(key)
    gap = sigma * jax.random.normal(first, (form.runs,)) / (1 - rho * rho) ** 0.5
    state = gap, form.full(0), form.full(0)
    (_, *sums), _ = form.scan(step, state, key, jax.random.normal, length)
    return _mean_std(*sums, length)


def weibull(form, key, shape=1.5, scale=1.0, length=1000):
    def duration(uniform):  # twice as quick as `**`
        return scale * jnp.exp(jnp.log(-jnp.log(1 - uniform)) / shape)

    def step(total, uniform, _):
        return total + duration(uniform), None

    if form.in_bulk:
        return duration(jax.random.uniform(key, (length, form.runs))).mean()
    return form.scan(step, form.full(0), key, jax.random.uniform, length)[0].mean() / length


def el_farol(form, key, cyclical=29, average=39, fixed=32, threshold=0.6, length=500):
    agents = cyclical + average + fixed
    crowd, regulars = threshold * agents, fixed if threshold >= 0.65 else 0

    def guessers(key, count, weeks):
        def step(going, uniform, _):
            return going + (uniform < threshold), None

        if form.in_bulk:
            guesses = jax.random.uniform(key, (count, weeks, form.runs))
            return (guesses < threshold).sum(axis=0, dtype=jnp.float32)
        nobody = jnp.zeros((weeks, form.runs))
        return form.scan(step, nobody, key, jax.random.uniform, count, (weeks,))[0]

    def by_average(went):
        return jnp.where(sum(went[-5:]) <= 5 * crowd, average, 0.0)

    def step(state, _):
        went, total = state
        going = regulars + jnp.where(went[0] <= crowd, cyclical, 0.0) + by_average(went)
        return ((*went[1:], going), total + going), None

    def run(cycle_guesses, average_guesses):
        went = ()
        for week in range(7):
            averagers = average_guesses[week] if week < 5 else by_average(went)
            went += (regulars + cycle_guesses[week] + averagers,)
        (_, total), _ = jax.lax.scan(step, (went, sum(went)), length=length - 7, unroll=form.unroll)
        return total / (length * agents)

    first, second = jax.random.split(key)
    return jax.vmap(run, -1)(guessers(first, cyclical, 7), guessers(second, average, 5)).mean()


def brock_hommes(form, key, r=0.01, beta=120.0, sigma=0.04, length=1000):
    strategies, gross = ((0.0, 0.0), (0.9, 0.2), (0.9, -0.2), (1.01, 0.0)), 1 + r

    def step(state, shock, _):
        now, last, earlier, total, squares = state
        profits = [(now - gross * last) * (g * earlier + b - gross * last) for g, b in strategies]
        best = jnp.maximum(jnp.maximum(*profits[:2]), jnp.maximum(*profits[2:]))
        followers = [jnp.exp(beta * (profit - best)) for profit in profits]
        forecasts = sum(n * (g * now + b) for n, (g, b) in zip(followers, strategies, strict=True))
        price = forecasts / (sum(followers) * gross) + sigma * shock
        return (price, now, last, total + price, squares + price * price), None

    (*_, total, squares), _ = form.scan(step, (form.full(0),) * 5, key, jax.random.normal, length)
    return _mean_std(total, squares, length)


def reinforcement(form, key, lengths, recency=0.1, prior=25.0):
    """The groups play one after another in one scan, so that none is padded. Gives the mean path."""

    def learn(cooperate, defect, chose, faced, is_first):
        cooperate = (1 - recency) * cooperate + 20 * chose * faced
        defect = (1 - recency) * defect + (1 - chose) * (5 + 20 * faced)
        return jnp.where(is_first, prior, cooperate), jnp.where(is_first, prior, defect)

    # A step learns from the last one's choices. XLA would compute fresh ones again for each use.
    # The players are a list, since `vmap` transposes an array in order to index it.
    def step(state, uniforms, is_first):
        scores, chose, pairing = state

        def faced(me):  # four players can be paired in three ways
            later = jnp.where(pairing < 2 / 3, chose[me ^ 2], chose[me ^ 3])
            return jnp.where(pairing < 1 / 3, chose[me ^ 1], later)

        scores = [learn(*scores[me], chose[me], faced(me), is_first) for me in range(4)]
        chose = [jnp.float32(uniforms[me] * (c + d) < c) for me, (c, d) in enumerate(scores)]
        return (scores, chose, uniforms[4]), sum(chose) / 4

    is_first = jnp.array([period == 0 for length in lengths for period in range(length)])
    zero = form.full(0)
    state = [(zero, zero)] * 4, [zero] * 4, zero
    return form.scan(step, state, key, jax.random.uniform, len(is_first), (5,), is_first)[1]
