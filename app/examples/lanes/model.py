"""People adopt a product by themselves, or by imitating those who have it."""

import abmfit
from abmfit import lanes


@abmfit.in_lanes
def adoption(rng, imitation, innovation=0.02, people: int = 200, length=30):
    has_it, adopted = lanes.zeros(people), lanes.zeros(length)
    for period in range(length):
        chance = innovation + imitation * adopted[max(period - 1, 0)]
        for person in range(people):
            has_it[person] = lanes.where(rng.random() < chance, 1.0, has_it[person])
            adopted[period] += has_it[person]
        adopted[period] /= people
    return {"adopted": adopted}
