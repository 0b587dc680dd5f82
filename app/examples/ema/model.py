"""People adopt a product by themselves, or by imitating those who have it."""

import numpy as np
from ema_workbench import Constant, Model, RealParameter, TimeSeriesOutcome


def adoption(imitation=0.5, innovation=0.0, people=100, length=30):
    adopters = [0]
    for _ in range(length):
        chance = min(innovation + imitation * adopters[-1] / people, 1)
        adopters.append(adopters[-1] + np.random.binomial(people - adopters[-1], chance))
    return {"adopted": np.array(adopters[1:]) / people}


model = Model("adoption", function=adoption)
model.uncertainties = [RealParameter("imitation", 0, 1)]
model.constants = [Constant("innovation", 0.02), Constant("people", 200)]
model.outcomes = [TimeSeriesOutcome("adopted")]
