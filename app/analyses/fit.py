"""`abmfit fit`."""

from dataclasses import asdict

import pyarrow as pa

from abmfit.analyses.analysis import Analysis, Answer, Forecast, about_failures
from abmfit.display import Section, number, span
from abmfit.kernels.errors import InputError, RunError, suggest
from abmfit.kernels.seeds import derive
from abmfit.storage.results import Part
from abmfit.study import Setup
from abmfit.sweeps.estimation.estimator import Fitted
from abmfit.sweeps.estimation.refits import fit_each
from abmfit.sweeps.estimation.rescore import rescore
from abmfit.sweeps.inference import warnings
from abmfit.sweeps.inference.bootstrap import BlockResamples, BootstrapOptions
from abmfit.sweeps.inference.intervals import intervals, is_numeric, searched_range
from abmfit.sweeps.search import Progression
from abmfit.sweeps.simulation import Measure
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.work import Work

_STOPPED = {
    "budget": "used its budget",
    "converged": "converged",
    "exhausted": "ran out of points",
}


class Fit(Analysis):
    keys = ("runs", "summary", "burn_in", "transform", "data", "fit", "search", "bootstrap")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.estimator, self.space = setup.estimator(), setup.space
        self.simulator, self.data, self.layout = (
            self.estimator.simulator,
            setup.data,
            setup.data.layout,
        )
        self._seed = derive(self.study.seed, "fit")
        self.estimator.objective(setup.data, self._seed)
        Progression(self.space, self.study.search, self._seed)
        if self.study.bootstrap:
            self._check(self.study.bootstrap)

    def _check(self, options: BootstrapOptions) -> None:
        if self.setup.data.blocks < 2:
            raise InputError(
                "bootstrap: it resamples blocks. Name a column of independent groups as data.block."
            )
        for name in options.null.keys() - set(self.space.names):
            raise InputError(
                f"bootstrap.null: there is no parameter {name!r}. {suggest(name, self.space.names)}"
            )

    def own_code(self) -> object:
        return self.simulator.own, self.estimator.options.distance, self.estimator.options.aggregate

    def _resamples(self) -> BlockResamples:
        return BlockResamples(self.setup.data, derive(self.study.seed, "bootstrap"))

    def measure(self, trial: Trial) -> Measure:
        return self.estimator.objective(self.setup.data, self._seed).measure

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        if stage != "bootstrap" or fit is None:
            return self.measure(trial)
        return self.estimator.objective(*self._resamples()(fit)).measure

    def forecast(self, trial: Trial) -> Forecast:
        study = self.study
        fits = 1 + (study.bootstrap.resamples if study.bootstrap else 0)
        points = fits * min(study.search.evaluations, self.space.size or study.search.evaluations)
        return Forecast(points * study.runs, points * (len(self.space.names) + 4))

    def run(self, work: Work, trial: Trial) -> Answer:
        data = self.setup.data
        fitted = self.estimator.fit_on(work, data, self._seed, "fit")
        (row,) = fitted.tables["estimates"].to_pylist()
        if row["loss"] is None:
            failures = fitted.tables.get("failures")
            reason = failures["reason"][0] if failures else "the distance was not a finite number"
            raise RunError(
                f"No point could be scored, since one failed run spoils a point: {reason}"
            )
        work.once(
            Part("estimates", "fit", "fit"), lambda: {"estimates": fitted.tables["estimates"]}
        )
        fresh = work.once(
            Part("finalists", "fit", "rescore"),
            lambda: rescore(work, fitted, self._seed, data.block_names),
        )
        finalists = fresh["finalists"]
        answer: Answer = {
            "estimates": self.space.as_dict(fitted.point),
            "intervals": {},
            "searched": {
                c.name: searched_range(c) if is_numeric(c) else c.choices
                for c in self.space.columns
            },
            "loss": fitted.loss,
            "fresh_loss": finalists["fresh_loss"][0].as_py(),
            "evaluations": row["evaluations"],
            "stopped": row["stopped"],
            "runs": self.study.runs,
            "simulations": trial.runs
            + row["simulations"]
            + sum(finalists["simulations"].to_pylist()),
            "warnings": [
                *warnings.on_bounds(self.space, fitted.point),
                *warnings.rival_minima(self.simulator, finalists),
            ],
        }
        if self.study.bootstrap:
            self._bootstrap(work, fitted, self.study.bootstrap, answer)
        answer["warnings"] += about_failures(work, "A point with a failed run counted as bad.")
        return answer

    def _bootstrap(
        self, work: Work, fitted: Fitted, options: BootstrapOptions, answer: Answer
    ) -> None:
        data = self.setup.data
        pairs = self._resamples()
        refits = fit_each(work, self.estimator, pairs, options.resamples, "bootstrap", "Bootstrap")
        answer["simulations"] += sum(refits["simulations"].to_pylist())
        refits = refits.drop_null()
        answer["warnings"] += warnings.about_resampling(data.blocks, len(refits), options)
        if len(refits) < 2:
            return
        found = intervals(self.space, fitted.point, refits, options)
        if found:
            rows = pa.Table.from_pylist(list(map(asdict, found)))
            work.once(Part("intervals", "bootstrap", "intervals"), lambda: {"intervals": rows})
        answer["warnings"] += warnings.about_intervals(self.space, found)
        answer["intervals"] = {each.parameter: [each.low, each.high] for each in found}
        answer["bootstrap"] = {
            **options.model_dump(exclude={"null"}),
            "resamples": len(refits),
            "tests": {
                each.parameter: {
                    "null": each.null,
                    "p_value": each.p_value,
                    "significant": each.significant,
                }
                for each in found
            },
            "agreement": {
                name: refits[name].to_pylist().count(value) / len(refits)
                for name, value in answer["estimates"].items()
                if name not in answer["intervals"]
            },
        }

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        bootstrap = answer.get("bootstrap")
        columns = ["parameter", "estimate", "searched"]
        if bootstrap:
            columns[2:2] = [f"{100 * bootstrap['level']:g}% interval"]
            columns += ["test", "p"]
        rows = []
        for name, estimate in answer["estimates"].items():
            searched = answer["searched"][name]
            is_choice = isinstance(estimate, str | bool)
            row = [
                name,
                number(estimate),
                ", ".join(map(str, searched)) if is_choice else span(searched),
            ]
            if bootstrap and is_choice:
                row[2:] = [f"in {bootstrap['agreement'][name]:.0%} of refits", row[2], "", ""]
            elif bootstrap:
                test = bootstrap["tests"][name]
                sign = {"two-sided": "!=", "greater": ">", "less": "<"}[bootstrap["alternative"]]
                least = (2 if sign == "!=" else 1) / bootstrap["resamples"]
                p = number(test["p_value"]) if test["p_value"] else f"< {least:.2g}"
                row[2:] = [span(answer["intervals"][name]), row[2], f"{sign} {test['null']:g}", p]
            rows.append(row)
        notes = [
            f"Loss {number(answer['loss'])}, and {number(answer['fresh_loss'])} on fresh seeds. "
            f"The search {_STOPPED[answer['stopped']]} after {answer['evaluations']:,} points "
            f"of {answer['runs']:,} runs."
        ]
        if bootstrap:
            notes.append(
                f"{bootstrap['interval'].title()} intervals from {bootstrap['resamples']:,} resamples."
            )
        return [Section("Estimates", columns, rows, notes)]
