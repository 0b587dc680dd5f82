import numpy as np


def model(rng, N=200, n_trades=10000, lam_max=0.95, m0=1.0):
    """Chatterjee-Chakrabarti-Manna exchange with distributed saving propensities."""
    money = np.full(N, m0)
    lam = rng.uniform(0, lam_max, N)
    entropy = []

    for k in range(1, n_trades + 1):
        i = rng.integers(N)
        j = rng.integers(N)
        while j == i:
            j = rng.integers(N)

        pot = (1 - lam[i]) * money[i] + (1 - lam[j]) * money[j]
        eps = rng.random()
        money[i] = lam[i] * money[i] + eps * pot
        money[j] = lam[j] * money[j] + (1 - eps) * pot

        if k % 500 == 0:
            counts, _ = np.histogram(money, bins=25, range=(0, 10 * m0))
            p = counts[counts > 0] / counts.sum()
            entropy.append(-np.sum(p * np.log(p)))

    tail = np.sort(money)[-N // 10 :]
    hill = 1 / np.mean(np.log(tail[1:] / tail[0]))
    return {"entropy": entropy, "pareto_exponent": hill, "median": np.median(money)}
