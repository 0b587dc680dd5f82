"""The most that a study may ask for. More is refused before anything is allocated."""

import re
from collections.abc import Iterator
from numbers import Real
from typing import Any

from abmfit.kernels.errors import InputError
from abmfit.study.schema import Rival, Study

MOST_STUDY_BYTES = 10**7
MOST_PARAMETERS = 1000
MOST_PERIODS = 10**7
MOST_POWER = 1000
MOST_IN_A_RUN = 10**8
MOST_SIMULATIONS = 10**13

MOST = {
    "seed": 2**63 - 1,
    "runs": 10**7,
    "burn_in": MOST_PERIODS,
    "model.cpus": 4096,
    "model.memory": 10**14,
    "data.history": MOST_PERIODS,
    "search.evaluations": 10**7,
    "search.population": 10**5,
    "search.patience": 10**7,
    "bootstrap.resamples": 10**6,
    "bootstrap.block_length": MOST_PERIODS,
    "bootstrap.table": 10**7,
    "sweep.levels": 10**7,
    "sweep.most_runs": 10**7,
    "diagnose.length": 10**7,
    "diagnose.points": 10**4,
    "validate.fits": 10**5,
    "validate.coverage_resamples": 10**5,
    "validate.sizes": 1000,
    "validate.runs": 10**7,
    "race.folds": 10**5,
    "whatif.draws": 10**6,
    "posterior.draws": 10**8,
    "posterior.simulations": 10**9,
    "posterior.keep": 10**7,
    "posterior.chains": 1000,
    "posterior.forecast": 10**5,
    "simulate.blocks": 10**7,
    "simulate.units": 10**7,
    "simulate.length": MOST_PERIODS,
    "simulate.mean_length": MOST_PERIODS,
}
"""By key. The limit of a list holds for each of its numbers."""


def enforce(study: Study, file: str | None) -> None:
    for place, what, asked, most in _amounts(study):
        refuse_over(f"{file}: {place}" if file else place, what, asked, most)


def refuse_over(place: str, what: str, asked: float, most: int) -> None:
    if asked > most:
        amount = f"{round(asked):,}{what}" if asked < 1e21 else "this"
        raise InputError(f"{place}: {amount} is over the limit of {most:,}. Ask for less.")


def _amounts(study: Study) -> Iterator[tuple[str, str, Any, int]]:
    """Single keys come first, so that a product is blamed only when no one key is at fault."""
    for key, most in MOST.items():
        for number in _numbers(study, key):
            yield key, "", number, most

    rivals = {f"race.rivals.{name}.": rival for name, rival in study.race.rivals.items()}
    owners: dict[str, Study | Rival] = {"": study, **rivals}
    for place, owner in owners.items():
        for key in ("length", "units"):
            if isinstance(size := owner.model.settings.get(key), Real):
                yield f"{place}model.settings.{key}", "", size, MOST_PERIODS
            if key in owner.parameters:
                yield f"{place}parameters.{key}", "", owner.parameters[key].high or 0, MOST_PERIODS
    spaces = {f"{place}parameters": rival.parameters for place, rival in rivals.items()}
    spaces |= {"parameters": study.parameters, "whatif.policy": study.whatif.policy}
    for place, parameters in spaces.items():
        count = sum(len(each.shares) if each.shares else 1 for each in parameters.values())
        yield place, " parameters", count, MOST_PARAMETERS

    for place, summaries in (("summary", study.summary), ("fit.checks", study.fit.checks)):
        for power in re.findall(r"raw_moment\((?:[^,']*,)? *(\d+(?:e\d+)?) *\)", str(summaries)):
            yield place, " as a power", float(power), MOST_POWER

    design = study.simulate
    periods = design.length or design.mean_length or 1
    cells = (design.blocks or 1) * (design.units or 1) * periods
    yield "simulate", " observations (blocks x units x length)", cells, MOST_IN_A_RUN
    fits = 1 + (study.bootstrap.resamples if study.bootstrap and not study.bootstrap.table else 0)
    budget = study.runs * study.search.evaluations * fits
    yield "search", " simulations (runs x evaluations x fits)", budget, MOST_SIMULATIONS
    if isinstance(points := study.sweep.points, int):
        yield "sweep", " simulations (runs x points)", study.runs * points, MOST_SIMULATIONS


def _numbers(study: Study, key: str) -> list[float]:
    found: Any = study
    for name in key.split("."):
        found = getattr(found, "validation" if name == "validate" else name, None)
    return found if isinstance(found, list) else [found or 0]
