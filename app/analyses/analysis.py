"""What the runner asks of an analysis."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from abmfit.display import Section
from abmfit.kernels.layout import Floats, Layout
from abmfit.kernels.summaries.names import PATHS
from abmfit.storage.data import Panel
from abmfit.study import Setup, Study
from abmfit.sweeps.simulation import Measure, Simulator
from abmfit.sweeps.simulation.trial import Trial, scattered_points
from abmfit.sweeps.work import Work

Answer = dict[str, Any]


class Forecast(NamedTuple):
    """The most that an analysis will simulate and store."""

    runs: int
    numbers: int


class Analysis(ABC):
    """Making one checks the study and simulates nothing."""

    keys: ClassVar[tuple[str, ...]]
    """The keys of a study that bear on it, besides the seed, the model and the parameters."""
    simulator: Simulator
    layout: Layout
    data: Panel | None = None

    def __init__(self, setup: Setup) -> None:
        self.setup, self.study = setup, setup.study

    @classmethod
    def name(cls) -> str:
        return cls.__name__.lower()

    @classmethod
    def complete(cls, study: Study) -> Study:
        """The study with whatever this analysis can work out for itself."""
        return study

    def own_code(self) -> object:
        """The user's functions and tables, besides the model and data, on which results depend."""
        return self.simulator.own

    def setups(self) -> list[Setup]:
        """One for each model that it runs."""
        return [self.setup]

    def setup_in(self, stage: str) -> Setup:
        """That of the model which ran in this stage."""
        return self.setup

    def trial_points(self) -> Floats:
        return scattered_points(self.simulator, self.study.seed)

    def measure(self, trial: Trial) -> Measure:
        simulator, layout = self.simulator.reading(list(trial.shapes)), self.layout
        if not self.data and any(summary.statistic in PATHS for summary in simulator.named):
            layout = Layout.of_length(max(periods for periods, _ in trial.shapes.values()))
        return Measure(simulator, layout, trial.own_sizes)

    def measure_in(self, stage: str, fit: int | None, trial: Trial) -> Measure:
        """What a row of `failures` with this stage and fit was run under."""
        return self.measure(trial)

    def forecast(self, trial: Trial) -> Forecast | None:
        return None

    @abstractmethod
    def run(self, work: Work, trial: Trial) -> Answer:
        """Compute whatever is not stored yet, and return what `--json` prints."""

    @staticmethod
    @abstractmethod
    def sections(answer: Answer) -> list[Section]:
        """The answer for a reader, without its warnings."""


class RunsAnalysis(Analysis):
    """An analysis of the model alone. If the study has data, runs take their design."""

    default_summary: ClassVar[tuple[str, ...]] = ("mean",)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.data = setup.data if setup.data_options.file is not None else None
        self.layout = self.data.layout if self.data else Layout()
        self.simulator = setup.simulator_for_runs(self.layout, self.default_summary)


def about_failures(work: Work, consequence: str) -> list[str]:
    """A warning, if any run failed."""
    count, reason = 0, None
    for rows in work.store.scan("failures") if work.store else ():
        count, reason = count + len(rows), reason or rows["reason"][0].as_py()
    if not count:
        return []
    runs = "1 run" if count == 1 else f"{count:,} runs"
    return [
        f"{runs} failed; see the table failures, and run one again with `abmfit replay DIR N`. "
        f"{consequence} The first reason: {reason}"
    ]
