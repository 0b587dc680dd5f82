"""People adopt a product by themselves, or by imitating those who have it."""

import numpy as np

import abmfit


@abmfit.compiled
def adoption(rng, imitation, innovation=0.02, people=200, length=30):
    adopters, adopted = 0, np.empty(length)
    for period in range(length):
        chance = innovation + imitation * adopters / people
        for _ in range(people - adopters):
            adopters += rng.random() < chance
        adopted[period] = adopters / people
    return {"adopted": adopted}
