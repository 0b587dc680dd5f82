"""The other lane models in plain numba, at their defaults. Each returns one run's summary."""

import numba
import numpy as np

plain = numba.njit(cache=True, error_model="numpy")


@plain
def ar1(rng, rho=0.5, mean=0.0, sigma=1.0, length=1000):
    value = np.empty(length)
    gap = sigma * rng.standard_normal() / np.sqrt(1 - rho * rho)
    for period in range(length):
        gap = rho * gap + sigma * rng.standard_normal()
        value[period] = mean + gap
    return value.std()


@plain
def weibull(rng, shape=1.5, scale=1.0, length=1000):
    duration, power = np.empty(length), 1 / shape
    for individual in range(length):
        duration[individual] = scale * rng.standard_exponential() ** power
    return duration.mean()


@plain
def el_farol(rng, cyclical=29, average=39, fixed=32, threshold=0.6, length=500):
    agents = cyclical + average + fixed
    crowd, regulars = threshold * agents, fixed if threshold >= 0.65 else 0
    went, recent = np.empty(length), 0.0
    for week in range(length):
        going = regulars
        if week < 7:
            for _ in range(cyclical):
                going += rng.random() < threshold
        elif went[week - 7] <= crowd:
            going += cyclical
        if week < 5:
            for _ in range(average):
                going += rng.random() < threshold
        else:
            going += average if recent <= 5 * crowd else 0
            recent -= went[week - 5]
        went[week] = going
        recent += going
    return went.mean() / agents


@plain
def brock_hommes(rng, r=0.01, beta=120.0, sigma=0.04, length=1000):
    trend, bias, gross = (0.0, 0.9, 0.9, 1.01), (0.0, 0.2, -0.2, 0.0), 1 + r
    price, profit = np.empty(length), np.empty(4)
    now = last = earlier = 0.0
    for period in range(length):
        best, traders, forecasts = -np.inf, 0.0, 0.0
        for h in range(4):
            profit[h] = (now - gross * last) * (trend[h] * earlier + bias[h] - gross * last)
            best = max(best, profit[h])
        for h in range(4):
            followers = np.exp(beta * (profit[h] - best))
            traders += followers
            forecasts += followers * (trend[h] * now + bias[h])
        earlier, last = last, now
        now = forecasts / (traders * gross) + sigma * rng.standard_normal()
        price[period] = now
    return price.std()
