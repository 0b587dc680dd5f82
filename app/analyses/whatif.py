"""`abmfit whatif`."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import Answer, Forecast, RunsAnalysis, about_failures
from abmfit.display import Section
from abmfit.display.whatif import whatif_sections
from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part
from abmfit.study import Setup, Study
from abmfit.study.setup import RESERVED
from abmfit.study.uncertainty import estimating_store, uncertainty
from abmfit.sweeps.search import Progression
from abmfit.sweeps.simulation import Measure, Simulator
from abmfit.sweeps.simulation.trial import ATTEMPTS, Trial
from abmfit.sweeps.space import Parameter, Space
from abmfit.sweeps.whatif.options import BASELINE, POLICY, Goal
from abmfit.sweeps.whatif.outcomes import outcomes
from abmfit.sweeps.whatif.policy import PolicySearch
from abmfit.sweeps.whatif.scenario import Draws, Scenario
from abmfit.sweeps.work import Work

_SCENARIOS = "scenarios"


class Whatif(RunsAnalysis):
    keys = ("runs", "summary", "burn_in", "transform", "data", "search", "whatif")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.whatif
        self._uncertainty, self._policy = uncertainty(setup), Space(options.policy)
        for name in (*setup.space.names, *self._policy.names):
            if name.lower() in (*RESERVED, "scenario", "expected"):
                raise InputError(
                    f"The results have a column {name!r}. Rename the model's argument."
                )
        self._changes = {BASELINE: {}, **options.scenarios}
        self._changed = [self._scenario(name, each) for name, each in self._changes.items()]
        self._joint = self._with_policy()
        self._seed, points = derive(self.study.seed, "whatif"), self._uncertainty.points
        self._draws = Draws(setup.space, points, self.study.runs, derive(self._seed, "scenarios"))
        runs_of_a_draw = math.ceil(self.study.runs / len(points))
        self._searched = Draws(setup.space, points, runs_of_a_draw, derive(self._seed, "policy"))

    @classmethod
    def complete(cls, study: Study) -> Study:
        options, found = study.whatif, dict[str, Any]()
        if not study.parameters and not isinstance(options.at, dict):
            stated = estimating_store(study).require_manifest()["study"]["parameters"]
            found["parameters"] = {k: Parameter.model_validate(v) for k, v in stated.items()}
        if options.goal and not study.summary:
            found["summary"] = [options.goal.name]
        return study.model_copy(update=found)

    def _scenario(
        self, name: str, changes: Mapping[str, Any]
    ) -> tuple[Simulator, dict[str, float]]:
        """Its simulator, and the parameters that it holds still."""
        call, columns = self.simulator.call, self.setup.space.columns
        stated = {**call.settings, **changes}
        try:
            free = tuple(column for column in columns if column.name not in changes)
            self.setup.model.check(replace(call, varied=free, settings=stated), self.layout)
            held = {c.name: c.held(changes[c.name]) for c in columns if c.name in changes}
        except InputError as error:
            raise _moved(error, f"whatif.scenarios.{name}", "model.settings") from None
        settings = {key: value for key, value in stated.items() if key not in held}
        return replace(self.simulator, call=replace(call, settings=settings)), held

    def _with_policy(self) -> Simulator:
        call, fitted = self.simulator.call, {c.name: c for c in self.setup.space.columns}
        settings = {k: v for k, v in call.settings.items() if k not in self._policy.names}
        for column in self._policy.columns:
            other = fitted.get(column.name, column)
            if (other.integer, other.choices) != (column.integer, column.choices):
                raise InputError(
                    f"whatif.policy.{column.name}: [parameters] gives it another kind of value. "
                    "Give both the same integer or choices."
                )
        try:
            space = Space({**self.study.parameters, **self._options.policy})
            call = replace(call, varied=space.columns, settings=settings)
            self.setup.model.check(call, self.layout)
        except InputError as error:
            raise _moved(error, "whatif.policy", "parameters") from None
        return replace(self.simulator, space=space, call=call)

    def own_code(self) -> object:
        order = list(self._changes.items()), self._policy.names
        return self.simulator.own, self._uncertainty.source, self._uncertainty.points, order

    def trial_points(self) -> Floats:
        points = self._uncertainty.points
        return points[np.arange(ATTEMPTS) % len(points)]

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        """Every scenario has the baseline's summaries, slot for slot."""
        changed = self._changed[fit or 0][0] if stage == _SCENARIOS else self._joint
        baseline = self.measure(trial)
        call = replace(changed.call, outputs=baseline.simulator.call.outputs)
        simulator = replace(baseline.simulator, space=changed.space, call=call)
        return Measure(simulator, baseline.layout, trial.own_sizes)

    def forecast(self, trial: Trial) -> Forecast:
        measure, goal = self.measure(trial), self._options.goal
        stored, policies = self._draws.size * (len(self._changes) + bool(goal)), 0
        if goal:
            _slot(measure, goal)
            policies = min(self.study.search.evaluations, self._policy.size or 2**63)
        row = 4 + len(self._joint.space.names) + measure.slots
        return Forecast(stored + policies * self._searched.size, (stored + policies) * row)

    def run(self, work: Work, trial: Trial) -> Answer:
        options, measure, space = self._options, self.measure(trial), self.setup.space
        blank = self._policy.to_arrow(np.zeros((1, len(self._policy.names))))
        levers = {name: each.type for name, each in blank.items() if name not in space.names}
        arms = [
            (_SCENARIOS, name, held)
            for name, (_, held) in zip(self._changes, self._changed, strict=True)
        ]
        answer: Answer = {"policy": None, "warnings": list(self._uncertainty.warnings)}
        simulations = trial.runs
        if options.goal:
            held, found = self._search(work, trial, options.goal)
            arms.append((POLICY, POLICY, held))
            answer |= found
            simulations += found["evaluations"] * self._searched.size
        values = {
            name: Scenario(
                name, number, self.measure_in(stage, number, trial), self._draws, held, levers
            ).store(work, stage)
            for number, (stage, name, held) in enumerate(arms)
        }
        part = Part("outcomes", "whatif", "outcomes")
        rows = work.once(part, lambda: {"outcomes": outcomes(measure, values, options.level)})
        answer["warnings"] += about_failures(
            work, "Outcomes are of the other runs, and a policy with a failed run counted as bad."
        )
        return {
            "uncertainty": self._uncertainty.source,
            "draws": len(self._draws.points),
            "runs": self.study.runs,
            "level": options.level,
            "scenarios": options.scenarios,
            "outcomes": _by_scenario(measure, rows["outcomes"]),
            **answer,
            "simulations": simulations + len(arms) * self._draws.size,
        }

    def _search(self, work: Work, trial: Trial, goal: Goal) -> tuple[dict[str, float], Answer]:
        measure, options = self.measure_in(POLICY, None, trial), self.study.search
        search = Progression(self._policy, options, derive(self._seed, "search"))
        policies = PolicySearch(measure, self._policy, self._searched, goal, _slot(measure, goal))
        best = policies.carry_out(work, search, options.evaluations)
        return dict(zip(self._policy.names, best.tolist(), strict=True)), {
            "policy": self._policy.as_dict(best),
            "goal": goal.model_dump(exclude_none=True),
            "evaluations": len(search.losses),
            "ties": int((search.losses == search.losses[search.best]).sum()) - 1,
            "stopped": search.stopped,
        }

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        return whatif_sections(answer)


def _moved(error: InputError, place: str, usual_place: str) -> InputError:
    """A model's complaint, pointed at the key that the user wrote."""
    text = str(error)
    is_placed = text.startswith(f"{usual_place}.")
    return InputError(place + text.removeprefix(usual_place) if is_placed else f"{place}: {text}")


def _slot(measure: Measure, goal: Goal) -> int:
    if (slots := measure.spans.get(goal.name)) is None:
        raise InputError(
            f"whatif.goal: {goal.name!r} is not among the study's summaries. Add it to `summary`. "
            + suggest(goal.name, measure.names)
        )
    if slots.stop - slots.start > 1:
        raise InputError(
            f"whatif.goal: {goal.name} is several numbers. Name a summary that is one."
        )
    return int(slots.start)


def _by_scenario(measure: Measure, rows: pa.Table) -> Answer:
    found: Answer = {}
    for place, row in enumerate(rows.drop_columns(["summary", "block", "period"]).to_pylist()):
        found.setdefault(row.pop("scenario"), {})[measure.label(place % measure.slots)] = row
    return found
