"""Summaries that are learned from stored pilot runs, for a likelihood or a fit."""

from dataclasses import replace

from abmfit.kernels.seeds import derive
from abmfit.sweeps.bayes.pilot import Pilot, pilot_runs, run_pilot
from abmfit.sweeps.drivers.draws import one_run_each
from abmfit.sweeps.drivers.work import Work
from abmfit.sweeps.estimation import Estimator, Objective, Observed
from abmfit.sweeps.estimation.moments import Targets
from abmfit.sweeps.simulation.derived import Derived
from abmfit.sweeps.space.prior import Prior


def stored_pilot(work: Work, objective: Objective, seed: int) -> Pilot:
    prior, seed = Prior(objective.measure.space), derive(seed, "pilot")
    with work.progress("Learning summaries", pilot_runs(prior.dimensions), 0) as advance:
        simulate = one_run_each(work, objective.moments, seed, "pilot", advance)
        return run_pilot(simulate, objective.loss, prior, seed)


def on_learned_summaries(
    work: Work, estimator: Estimator, observed: Observed, seed: int
) -> tuple[Estimator, Observed, int]:
    """An estimator that matches a summary for each parameter, what it aims at, and the runs it took."""
    objective = estimator.objective(observed, seed)
    pilot, moments, of = (
        stored_pilot(work, objective, seed),
        objective.moments,
        estimator.space.dimension_names,
    )
    numbers = (f", {of[:at].count(name) + 1}" * (of.count(name) > 1) for at, name in enumerate(of))
    names = tuple(f"learned({name}{number})" for name, number in zip(of, numbers, strict=True))
    derived = Derived(moments.measure, moments.slots, pilot.guesses, names)
    if isinstance(observed, Targets):
        values = derived.of_values(observed.values[None])[0]
        observed = Targets(observed.layout, values, dict.fromkeys(names, 1))
    return replace(estimator, simulator=derived.simulator), observed, pilot.simulations
