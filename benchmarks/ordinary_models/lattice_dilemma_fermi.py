import numpy as np

SHIFTS = [(1, 0), (-1, 0), (1, 1), (-1, 1)]  # (shift, axis)


def neighbours(a):
    return np.stack([np.roll(a, s, axis=ax) for s, ax in SHIFTS])


def model(rng, L=40, b=1.04, K=0.1, generations=120, c0=0.5):
    """Weak prisoner's dilemma on a square lattice with Fermi imitation."""
    coop = rng.random((L, L)) < c0
    rows, cols = np.indices((L, L))
    frac = np.zeros(generations)

    for g in range(generations):
        nb_strategy = neighbours(coop)
        n_coop = nb_strategy.sum(axis=0)
        payoff = np.where(coop, 1.0, b) * n_coop

        pick = rng.integers(4, size=(L, L))
        their_payoff = neighbours(payoff)[pick, rows, cols]
        their_strategy = nb_strategy[pick, rows, cols]

        copy = rng.random((L, L)) < 1 / (1 + np.exp((payoff - their_payoff) / K))
        coop[copy] = their_strategy[copy]
        frac[g] = coop.mean()

    return frac
