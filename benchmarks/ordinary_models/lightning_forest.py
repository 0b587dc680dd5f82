import numpy as np


def burn(forest, start):
    """Burn the cluster of trees connected to start, return its size."""
    n, m = forest.shape
    stack = [start]
    forest[start] = 0
    size = 0
    while stack:
        x, y = stack.pop()
        size += 1
        for u, v in [(x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]:
            if 0 <= u < n and 0 <= v < m and forest[u, v] == 1:
                forest[u, v] = 0
                stack.append((u, v))
    return size


def model(L=40, years=300, growth=0.03, strikes=0.8):
    forest = (np.random.rand(L, L) < 0.3).astype(np.int8)
    density, fires = [], []

    for _ in range(years):
        forest[(forest == 0) & (np.random.rand(L, L) < growth)] = 1
        for _ in range(np.random.poisson(strikes)):
            spot = tuple(np.random.randint(0, L, 2))
            if forest[spot]:
                fires.append(burn(forest, spot))
        density.append(forest.mean())

    return {
        "density": np.array(density),
        "n_fires": len(fires),
        "largest_fire": max(fires, default=0),
    }
