import numpy as np


def same_type_neighbours(i, loc, locations, types, k):
    d = np.linalg.norm(locations - loc, axis=1)
    d[i] = np.inf
    nearest = np.argsort(d)[:k]
    return np.sum(types[nearest] == types[i])


def model(n_orange=70, n_green=70, k=10, require=5, max_rounds=10, max_tries=30, seed=None):
    """Schelling's model on the unit square."""
    rng = np.random.default_rng(seed)
    types = np.repeat([0, 1], [n_orange, n_green])
    n = len(types)
    locations = rng.uniform(size=(n, 2))

    rounds, someone_moved = 0, True
    while someone_moved and rounds < max_rounds:
        someone_moved = False
        rounds += 1
        for i in rng.permutation(n):
            tries = 0
            while same_type_neighbours(i, locations[i], locations, types, k) < require:
                locations[i] = rng.uniform(size=2)
                someone_moved = True
                tries += 1
                if tries == max_tries:
                    break

    same = [same_type_neighbours(i, xy, locations, types, k) for i, xy in enumerate(locations)]
    return np.mean(same) / k
