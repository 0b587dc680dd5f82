"""Ghoulmie, Cont & Nadal (2005): heterogeneity and feedback in a market of threshold traders."""

import numpy as np


def acf(x, lag):
    x = x - x.mean()
    return np.dot(x[lag:], x[:-lag]) / np.dot(x, x)


def model(n_agents=1000, n_days=1000, news_sd=0.001, depth=10.0, s=0.02, p0=100.0):
    theta = np.random.uniform(0, 2 * news_sd, n_agents)
    returns = np.zeros(n_days)

    for t in range(n_days):
        news = news_sd * np.random.randn()
        orders = np.zeros(n_agents)
        orders[news > theta] = 1
        orders[news < -theta] = -1
        returns[t] = orders.mean() / depth

        update = np.random.random(n_agents) < s
        theta[update] = abs(returns[t])

    z = (returns - returns.mean()) / returns.std()
    return {
        "price": p0 * np.exp(np.cumsum(returns)),
        "kurtosis": np.mean(z**4),
        "abs_acf": [acf(np.abs(returns), k) for k in range(1, 11)],
    }
