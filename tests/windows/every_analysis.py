"""Runs each analysis once, as a user's script would: with no guard for `__main__`."""

import numpy as np

import abmfit


def walk(rng, β, length=6, units=2):
    return β + rng.standard_normal((length, units))


def flat(rng, scale, length=6, units=2):
    return scale * rng.standard_normal((length, units))


model = {"model": walk, "parameters": {"β": (0, 4)}, "summary": ["mean", "std"], "runs": 3}
abmfit.simulate(
    **model, simulate={"at": {"β": 2}, "blocks": 8, "length": 6, "units": 2}, out="données"
)
fitting = model | {"data": "données", "search": {"evaluations": 20}}
abmfit.sweep(**model, sweep={"points": 5}, out="sweep")
abmfit.fit(**fitting, bootstrap=4, out="fit", report=True).export("tables.csv")
abmfit.fit(**model, data="données", fit={"simulations": 100}, out="emulated")
abmfit.posterior(**model, data="données", posterior={"simulations": 300}, out="posterior")
abmfit.sensitivity(**model, sensitivity={"points": 8}, out="sensitivity")
abmfit.validate(
    **fitting,
    validate={"fits": 4, "skip": ["sizes", "comparison", "landscape"]},
    bootstrap=3,
    out="validate",
)
rival = {"model": flat, "parameters": {"scale": (0.1, 3)}}
abmfit.race(**fitting, race={"rivals": {"con": rival}}, out="race")
abmfit.whatif(**model, whatif={"at": "fit", "scenarios": {"nul": {"β": 1}}}, out="whatif")
series = model | {"model": lambda rng, β, length=50: β + np.sin(rng.random(length))}
abmfit.diagnose(**series, diagnose={"points": 5}, out="diagnose")
