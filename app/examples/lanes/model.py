"""People adopt a product by themselves, or by imitating those who have it."""

import numpy as np

import abmfit


@abmfit.in_lanes
def adoption(rng, imitation, innovation=0.02, people=200, length=30):
    has_it, adopted, share = np.zeros(people), np.zeros(length), 0.0
    for period in range(length):
        chance, owners = innovation + imitation * share, 0.0
        for person in range(people):
            if rng.random() < chance:
                has_it[person] = 1
            owners += has_it[person]
        adopted[period] = share = owners / people
    return {"adopted": adopted}
