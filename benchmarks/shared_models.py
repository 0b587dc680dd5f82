"""The simulators that abmfit and its peers both compile. They need only NumPy and numba."""

import functools

import numpy as np

NUMBA = "numba==0.68.1"


@functools.cache
def for_a_peer(model):
    """Cached on disk, as abmfit's compiled code is."""
    import numba

    return numba.njit(model, cache=True)


@functools.cache
def for_abmfit(model):
    import abmfit

    return abmfit.compiled(model)


def cyclic_chain(rng, first, second, third, length):
    """Each of three states gives way to the next with a chance of its own."""
    chances, states, state = (first, second, third), np.empty(length), 0
    for period in range(length):
        if rng.random() < chances[state]:
            state = (state + 1) % 3
        states[period] = state
    return states


def brock_hommes(rng, g2, b2, g3, b3, length):
    """The built-in model of this name, one run at a time and with its other defaults."""
    trend, bias = (0.0, g2, g3, 1.01), (0.0, b2, b3, 0.0)
    gross, beta, sigma = 1.01, 120.0, 0.04
    price, profit = np.empty(length), np.empty(4)
    now = last = earlier = 0.0
    for period in range(length):
        for h in range(4):
            profit[h] = (now - gross * last) * (trend[h] * earlier + bias[h] - gross * last)
        best, traders, forecasts = profit.max(), 0.0, 0.0
        for h in range(4):
            followers = np.exp(beta * (profit[h] - best))
            traders += followers
            forecasts += followers * (trend[h] * now + bias[h])
        earlier, last = last, now
        now = forecasts / (traders * gross) + sigma * rng.standard_normal()
        price[period] = now
    return price


def autoregression(rng, rho, mean, sigma, length):
    values, gap = np.empty(length), sigma * rng.standard_normal() / np.sqrt(1 - rho * rho)
    for period in range(length):
        gap = rho * gap + sigma * rng.standard_normal()
        values[period] = mean + gap
    return values


def moving_average(rng, sd, t1, t2, t3, t4, t5, t6, t7, t8, t9, length):
    shocks, values = sd * rng.standard_normal(length + 9), np.zeros(length)
    for lag, weight in enumerate((1.0, t1, t2, t3, t4, t5, t6, t7, t8, t9)):
        values += weight * shocks[9 - lag : length + 9 - lag]
    return values
