"""Models for benchmarks/hard_problems.py, written as a user would write them."""

import numpy as np

import abmfit
from abmfit import lanes


@abmfit.in_lanes
def moving_average(rng, sd, theta, length=2000):
    order = len(theta)
    shocks, series = lanes.empty(length + order), lanes.empty(length)
    for period in range(length + order):
        shocks[period] = sd * rng.standard_normal()
    for period in range(length):
        total = shocks[period + order]
        for lag in range(order):
            total += theta[lag] * shocks[period + order - 1 - lag]
        series[period] = total
    return series


@abmfit.in_lanes
def autoregressions(rng, rho, length=150):
    x = lanes.empty((20, length))
    for which in range(20):
        value = rng.standard_normal() / lanes.sqrt(1 - rho[which] * rho[which])
        for period in range(length):
            value = rho[which] * value + rng.standard_normal()
            x[which, period] = value
    return {
        "a": x[0], "b": x[1], "c": x[2], "d": x[3], "e": x[4], "f": x[5], "g": x[6], "h": x[7],
        "i": x[8], "j": x[9], "k": x[10], "l": x[11], "m": x[12], "n": x[13], "o": x[14],
        "p": x[15], "q": x[16], "r": x[17], "s": x[18], "t": x[19],
    }  # fmt: skip


@abmfit.in_lanes
def g_and_k(rng, a, b, g, k, length=1000):
    sample = lanes.empty(length)
    for item in range(length):
        z = rng.standard_normal()
        skew = 1 + 0.8 * (2 / (1 + lanes.exp(-g * z)) - 1)
        sample[item] = a + b * skew * lanes.exp(k * lanes.log(1 + z * z)) * z
    return sample


@abmfit.in_lanes
def garch(rng, sd, alpha, beta, length=2000):
    returns, variance = lanes.empty(length), sd * sd
    for day in range(-200, length):
        latest = lanes.sqrt(variance) * rng.standard_normal()
        variance = sd * sd * (1 - alpha - beta) + alpha * latest * latest + beta * variance
        returns[max(day, 0)] = latest
    return returns


@abmfit.in_lanes
def arma(rng, phi, theta, length=500):
    series, shock = lanes.empty(length), rng.standard_normal()
    value = shock
    for period in range(-50, length):
        latest = rng.standard_normal()
        value, shock = phi * value + latest + theta * shock, latest
        series[max(period, 0)] = value
    return series


@abmfit.in_lanes
def towns(rng, innovation, imitation, people: int = 100, length=15):
    """The tutorial's."""
    adopted, adopters = lanes.empty(length), 0 * innovation
    for month in range(length):
        chance, before = innovation + imitation * adopters / people, adopters
        for person in range(people):
            adopters += lanes.where((before <= person) & (rng.random() < chance), 1.0, 0.0)
        adopted[month] = adopters / people
    return adopted


@abmfit.in_lanes
def franke_westerhoff(rng, phi, chi, alpha_0, alpha_n, alpha_p, sigma_f, sigma_c, length=5030):
    """Franke and Westerhoff's (2012) market with discrete choice, herding and misalignment."""
    returns, price, change, appeal = lanes.empty(length), 0 * phi, 0 * phi, 0 * phi
    for day in range(-200, length):
        share = 1 / (1 + lanes.exp(-lanes.minimum(appeal, 30.0)))
        appeal = alpha_0 + alpha_n * (2 * share - 1) + alpha_p * price * price
        demand = share * (sigma_f * rng.standard_normal() - phi * price)
        demand += (1 - share) * (sigma_c * rng.standard_normal() + chi * change)
        change = 0.01 * demand
        price += change
        returns[max(day, 0)] = demand
    return returns


def hill(returns):
    """The Hill estimator on the largest 5% of absolute returns."""
    count = len(returns) // 20
    largest = np.partition(abs(returns), -count - 1)[-count - 1 :]
    return np.log(largest[1:] / largest[0]).sum() / count


@abmfit.in_lanes
def two_minima(rng, root, scale, length=300):
    """The level is a parabola in `root`, so two values of it give the same data."""
    values = lanes.empty(length)
    for item in range(length):
        values[item] = 0.25 * root * (4 - root) + scale * rng.standard_normal()
    return values


@abmfit.compiled
def cases(rng, arrivals, survival, length=400):
    """Counts: an integer autoregression."""
    counts, count = np.empty(length), rng.poisson(arrivals / (1 - survival))
    for week in range(length):
        count = rng.binomial(count, survival) + rng.poisson(arrivals)
        counts[week] = count
    return counts


@abmfit.compiled
def friendships(rng, strangers, closure, people=600):
    """The degrees, in random order, of a network in which each newcomer links to a host, to some of
    the host's friends, and to a few strangers."""
    friends, degree = np.empty((people, people), np.int16), np.zeros(people, np.int64)
    last_met_by = np.zeros(people, np.int64)
    for newcomer in range(1, people):
        host = int(rng.random() * newcomer)
        known = degree[host]
        for turn in range(-1, known + rng.poisson(strangers)):
            other = (
                host
                if turn < 0
                else friends[host, turn]
                if turn < known
                else int(rng.random() * newcomer)
            )
            if last_met_by[other] < newcomer and (not 0 <= turn < known or rng.random() < closure):
                friends[other, degree[other]], friends[newcomer, degree[newcomer]] = newcomer, other
                last_met_by[other] = newcomer
                degree[other] += 1
                degree[newcomer] += 1
    return degree[np.argsort(rng.random(people))].astype(np.float64)


@abmfit.in_lanes
def committee(rng, members, support, length=400):
    """Votes in favour, among an unknown whole number of members."""
    votes = lanes.zeros(length)
    for motion in range(length):
        for seat in range(30):
            votes[motion] += lanes.where((members > seat) & (rng.random() < support), 1.0, 0.0)
    return votes


@abmfit.in_lanes
def firms(rng, persistence, shock, length=6):
    """A short panel: each firm's size starts at 2 and falls back towards 0."""
    sizes, size = lanes.empty(length), 2 + 0 * shock
    for year in range(length):
        size = persistence * size + shock * rng.standard_normal()
        sizes[year] = size
    return sizes
