"""`abmfit sweep`."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from abmfit.analyses.analysis import Answer, Forecast, RunsAnalysis, about_failures
from abmfit.display import Section, number, span
from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part
from abmfit.study import Setup, Study
from abmfit.study.own_points import own_points, with_own_parameters
from abmfit.sweeps.designs import Design, Listed, make_design
from abmfit.sweeps.designs.facts import ERRORS_OF_DOUBT, Region
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.means import ERROR
from abmfit.sweeps.simulation.pseudo_data import point_at
from abmfit.sweeps.simulation.replications import Replications
from abmfit.sweeps.simulation.rows import summary_values
from abmfit.sweeps.simulation.trial import ATTEMPTS, Trial
from abmfit.sweeps.work import Work


class Sweep(RunsAnalysis):
    keys = ("runs", "summary", "burn_in", "transform", "data", "sweep")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._options = options = self.study.sweep
        if options.has_own_points:
            self.design: Design = Listed(own_points(setup.space, self.study))
        else:
            base = point_at(options.at, setup.space, setup.model, "sweep.at")
            self.design = make_design(setup.space, options, base, derive(self.study.seed, "design"))

    @classmethod
    def complete(cls, study: Study) -> Study:
        if study.sweep.facts and not study.summary:
            study = study.model_copy(update={"summary": list(study.sweep.facts)})
        return with_own_parameters(study) if study.sweep.has_own_points else study

    def own_code(self) -> object:
        return self.simulator.own, self._options.has_own_points and self.design.points(
            range(self.design.size)
        )

    def trial_points(self) -> Floats:
        spaced = np.linspace(0, self.design.size - 1, ATTEMPTS).astype(int).tolist()
        return np.concatenate([self.design.points(range(place, place + 1)) for place in spaced])

    def _series_rows(self, trial: Trial) -> int:
        first_block = max(periods * units for periods, units in trial.shapes.values())
        return max(1, first_block * len(self.layout.lengths)) if self._options.series else 0

    def forecast(self, trial: Trial) -> Forecast:
        options, points, measure = self._options, self.design.size, self.measure(trial)
        self._precision(measure)
        Region(measure, options.facts)
        runs = points * (options.most_runs if options.precision else self.study.runs)
        row = 3 + len(self.setup.space.names) + measure.slots
        series = self._series_rows(trial) * (5 + len(trial.shapes))
        return Forecast(runs, runs * (row + series) + points * (row + measure.slots))

    def run(self, work: Work, trial: Trial) -> Answer:
        options, measure = self._options, self.measure(trial)
        replications = Replications(
            measure,
            self.design,
            self.study.runs,
            derive(self.study.seed, "sweep"),
            options.common_seeds,
            self._series_rows(trial),
            self._precision(measure),
            options.most_runs,
        )
        region = Region(measure, options.facts)
        parts = replications.store(work, "sweep", "Sweeping")
        answer = _overview(
            measure,
            _sifted(work, region, parts) if options.facts else parts,
            replications.precision,
        )
        if options.facts:
            answer["facts"] = region.figures()
        warnings = about_failures(
            work, "Their summaries are empty, and means are of the other runs."
        )
        if imprecise := answer.pop("imprecise"):
            warnings.append(
                f"{imprecise:,} points missed the precision within {options.most_runs:,} runs. "
                "Raise sweep.most_runs."
            )
        return {
            "design": "own" if options.has_own_points else options.design,
            "points": self.design.size,
            **answer,
            "simulations": trial.runs + answer["runs"],
            "warnings": warnings,
        }

    def _precision(self, measure: Measure) -> Floats | None:
        asked = self._options.precision
        if not isinstance(asked, dict):
            return None if asked is None else np.full(measure.slots, asked)
        for name in asked.keys() - set(measure.names):
            raise InputError(
                f"sweep.precision: there is no summary {name!r}. {suggest(name, measure.names)}"
            )
        return np.array([asked.get(name, np.inf) for name in measure.names])[measure.summary_of]

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        rows = [
            [name, span([each["lowest"], each["highest"]]), number(each["largest_error"])]
            for name, each in answer["summaries"].items()
        ]
        design = answer["design"].replace("_", " ")
        note = f"{answer['runs']:,} runs at {answer['points']:,} points ({design} design)."
        return [
            Section(
                "Sweep", ["summary", "means of points", "largest Monte Carlo error"], rows, [note]
            ),
            *(_about_facts(answer["facts"], answer["points"]) if "facts" in answer else ()),
        ]


def _sifted(work: Work, region: Region, parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Passes each part of `points` on, once its consistent rows are stored."""
    for place, points in enumerate(parts):
        part = Part("consistent", "sweep", f"consistent-{place:08d}")
        work.once(part, partial(dict, consistent=region.keep(points)))
        yield points


def _about_facts(facts: Answer, points: int) -> list[Section]:
    notes = [
        f"{facts['consistent']:,} of {points:,} points are consistent with all the facts."
        if facts["consistent"]
        else "No point is consistent with all the facts. Widen the ranges, add points, or doubt the model."
    ]
    if facts["borderline"]:
        notes.append(
            f"Points within {ERRORS_OF_DOUBT} Monte Carlo errors of the other verdict: "
            f"{facts['borderline']:,}. More runs would settle them."
        )
    shares = [[name, f"{share:.1%}"] for name, share in facts["shares"].items()]
    ranges = [[name, ", ".join(map(number, each))] for name, each in facts["ranges"].items()]
    region = Section("Consistent region", ["parameter", "least and most, or choices"], ranges)
    sifting = Section(
        "Stylised facts", ["fact", "points that it alone lets through"], shares, notes
    )
    return [sifting, region] if ranges else [sifting]


def _overview(measure: Measure, parts: Iterable[pa.Table], precision: Floats | None) -> Answer:
    lowest, highest, largest = np.full((3, measure.slots), np.nan)
    runs = imprecise = 0
    for points in parts:
        means, errors = summary_values(measure, points), summary_values(measure, points, ERROR)
        lowest, highest = (
            np.fmin(lowest, np.fmin.reduce(means)),
            np.fmax(highest, np.fmax.reduce(means)),
        )
        largest = np.fmax(largest, np.fmax.reduce(errors))
        runs += int(points["runs"].to_numpy().sum())
        imprecise += 0 if precision is None else int((errors > precision).any(axis=1).sum())
    summaries = {
        name: {
            "lowest": np.fmin.reduce(lowest[slots]),
            "highest": np.fmax.reduce(highest[slots]),
            "largest_error": np.fmax.reduce(largest[slots]),
        }
        for name, slots in measure.spans.items()
    }
    return {"runs": runs, "summaries": summaries, "imprecise": imprecise}
