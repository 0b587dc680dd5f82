import numpy as np


def model(rng, n_lanes=20, load=0.9, d=2, horizon=100):
    """Supermarket model: each customer looks at d lanes and joins the shortest."""
    queues = np.zeros(n_lanes, dtype=int)
    lam = load * n_lanes
    t, area, longest = 0.0, 0.0, 0
    snapshots = []

    while t < horizon:
        active = np.flatnonzero(queues)
        rate = lam + len(active)
        dt = rng.exponential(1 / rate)
        area += queues.sum() * dt
        t += dt
        while len(snapshots) < min(t, horizon):
            snapshots.append(queues.mean())

        if rng.random() < lam / rate:
            options = rng.choice(n_lanes, size=d, replace=False)
            lane = min(options, key=lambda q: queues[q])
            queues[lane] += 1
            longest = max(longest, queues[lane])
        else:
            queues[rng.choice(active)] -= 1

    return {"queue_length": snapshots, "sojourn_time": area / t / lam, "longest": longest}
