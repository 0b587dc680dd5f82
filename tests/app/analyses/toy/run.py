"""A whole analysis in one file. The real ones keep their result, tables and figures apart."""

from dataclasses import dataclass

import numpy as np

from abmfit.analyses.analysis import RUN_KEYS, RunsAnalysis
from abmfit.analyses.result import Result
from abmfit.kernels.seeds import run_seeds
from abmfit.report.picture import Picture
from abmfit.report.sections import Section
from abmfit.sweeps.drivers.rows import table_of
from abmfit.sweeps.options import Options


class ToyOptions(Options):
    """What to count."""

    threshold: float = 0.0
    """The value to exceed."""


@dataclass(kw_only=True, repr=False, eq=False)
class ToyResult(Result):
    above: int


class Toy(RunsAnalysis):
    name, keys = "toy", (*RUN_KEYS, "toy")
    table, result = ToyOptions, ToyResult

    def run(self, work, trial):
        runs = self.study.runs
        points = np.repeat(self.trial_points()[:1], runs, axis=0)
        values = work.spread(self.measure(trial), points, run_seeds(self.study.seed, runs)).values
        work.keep("toy", "values", values=table_of({"value": values[:, 0]}))
        above = (values[:, 0] > self.study.table(ToyOptions).threshold).sum()
        return ToyResult(above=above, simulations=trial.runs + runs, warnings=[])

    @staticmethod
    def sections(result):
        return [Section(f"{result.above} runs are above")]

    @staticmethod
    def pictures(result, store):
        yield Picture(
            "values", "Values", "", [lambda axes: axes.hist(result.table("values").value)]
        )
