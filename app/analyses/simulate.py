"""`abmfit simulate`."""

from abmfit.analyses.analysis import Analysis, Answer
from abmfit.cluster import Crash
from abmfit.display import Section, number
from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.data import Columns
from abmfit.storage.data.long import to_long
from abmfit.storage.data.read import SIMULATED_TABLE
from abmfit.storage.results import Part, Tables
from abmfit.study import Setup
from abmfit.sweeps.simulation import Simulator
from abmfit.sweeps.simulation.pseudo_data import point_at
from abmfit.sweeps.simulation.trial import Trial
from abmfit.sweeps.work import Work


class Simulate(Analysis):
    keys = ("burn_in", "data", "simulate")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options, named = self.study.simulate, setup.data_options
        if setup.data_exist and not options.has_design:
            self.data, self.layout = setup.data, setup.data.layout
        else:
            self.layout = setup.stated_design()
        self._values = setup.columns.values if self.data or named.value else {}
        self.simulator = Simulator(
            setup.model, setup.space, setup.call(self.layout, list(self._values))
        )
        truth = self.study.validation.truth
        self._point = point_at(
            options.at or (truth if isinstance(truth, dict) else {}),
            setup.space,
            setup.model,
            "simulate.at",
        )

    def own_code(self) -> object:
        return self._point

    def trial_points(self) -> Floats:
        return self._point[None]

    def run(self, work: Work, trial: Trial) -> Answer:
        named = self.setup.data_options
        has_units = self.layout.has_units or any(units > 1 for _, units in trial.shapes.values())
        values = self._values or {name: name for name in trial.shapes}
        columns = Columns(
            values,
            named.block or ("block" if self.layout.has_blocks else None),
            named.time or "time",
            named.unit or ("unit" if has_units else None),
            named.inputs,
        )
        shared = (
            self.simulator,
            self.layout,
            self._point,
            derive(self.study.seed, "pseudo-data"),
            columns,
        )
        part = Part(SIMULATED_TABLE, "simulate", "data")
        rows = work.all(part, _pseudo_data, shared, 1, if_crashed=_crashed)[SIMULATED_TABLE]
        return {
            "truth": self.setup.space.as_dict(self._point),
            "rows": len(rows),
            "columns": rows.column_names,
            "simulations": trial.runs + 1,
            "warnings": [],
        }

    @staticmethod
    def sections(answer: Answer) -> list[Section]:
        note = (
            f"{answer['rows']:,} simulated rows of {', '.join(answer['columns'])}. "
            "To fit them, give the results folder as --data."
        )
        rows = [[name, number(value)] for name, value in answer["truth"].items()]
        return [Section("Simulated data", ["parameter", "truth"], rows, [note])]


def _pseudo_data(shared: tuple, _: range) -> Tables:
    simulator, layout, point, seed, columns = shared
    return {SIMULATED_TABLE: to_long(simulator.pseudo_data(layout, point, seed), columns)}


def _crashed(_: int, crash: Crash) -> Tables:
    raise RunError(f"The model failed: {crash.reason}")
