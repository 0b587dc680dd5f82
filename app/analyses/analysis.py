"""What the runner asks of an analysis."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from abmfit.display import Section
from abmfit.kernels.layout import Floats, Layout
from abmfit.storage.data import Panel
from abmfit.study import Setup
from abmfit.sweeps.simulation import Simulator
from abmfit.sweeps.simulation.trial import Trial, scattered_points
from abmfit.sweeps.work import Work

Answer = dict[str, Any]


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

    def own_code(self) -> object:
        """The user's functions, besides the model, on which the results depend."""
        return self.simulator.own

    def trial_points(self) -> Floats:
        return scattered_points(self.simulator, self.study.seed)

    @abstractmethod
    def run(self, work: Work, trial: Trial) -> Answer:
        """Compute whatever is not stored yet, and return what `--json` prints."""

    @staticmethod
    @abstractmethod
    def sections(answer: Answer) -> list[Section]:
        """The answer for a reader, without its warnings."""


def about_failures(work: Work, consequence: str) -> list[str]:
    """A warning, if any run failed."""
    count, reason = 0, None
    for rows in work.store.scan("failures") if work.store else ():
        count, reason = count + len(rows), reason or rows["reason"][0].as_py()
    if not count:
        return []
    runs = "1 run" if count == 1 else f"{count:,} runs"
    return [f"{runs} failed; see the table failures. {consequence} The first reason: {reason}"]
