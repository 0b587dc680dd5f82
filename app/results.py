"""What an analysis returns, and what `abmfit.load` opens."""

import copy
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from abmfit.analyses import analysis_named
from abmfit.analyses.replay import Replayed, replay
from abmfit.display.text import as_text, harmless
from abmfit.kernels.errors import InputError, suggest
from abmfit.report.export import export
from abmfit.report.files import writing
from abmfit.report.gallery import pictures_of
from abmfit.storage.results import Store
from abmfit.sweeps.bayes.sample import systematic
from abmfit.sweeps.search import to_optuna
from abmfit.sweeps.space import Parameter, Space

if TYPE_CHECKING:
    import optuna
    import pandas as pd
    from matplotlib.figure import Figure


class Text(str):
    """Shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


class Result:
    """Every key of the command's `--json` is an attribute, and every table a data frame."""

    def __init__(
        self, store: Store, manifest: Mapping[str, Any], answer: Mapping[str, Any]
    ) -> None:
        self._store, self._answer = store, answer
        self.manifest = manifest
        self.folder = store.location

    @classmethod
    def of(cls, analysis: str) -> type["Result"]:
        by_name = {kind.__name__.lower(): kind for kind in cls.__subclasses__()}
        return by_name.get(f"{analysis}result", cls)

    def __getattr__(self, name: str) -> Any:
        answer = vars(self).get("_answer", {})
        if name not in answer:
            raise AttributeError(f"This result has no {name!r}. {suggest(name, answer)}")
        return answer[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._answer]

    def __repr__(self) -> str:
        return str(self.summary())

    def summary(self) -> str:
        """The answer and its warnings, as the command prints them."""
        answer = dict(self._answer)
        text = as_text(analysis_named(answer["analysis"]).sections(answer), answer["warnings"])
        closing = [f"{answer['simulations']:,} simulations.", f"Results are in {self.folder}"]
        if data := answer.get("data"):
            closing.insert(
                0, f"Read {data['rows']:,} rows, with {data['missing']:,} values missing."
            )
            closing[1:1] = data.get("notes", [])
        return Text(f"{text}\n\n{harmless(' '.join(closing))}")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**copy.deepcopy(dict(self._answer)), "folder": self.folder}

    def _repr_html_(self) -> str:
        from abmfit.report.page import answer_as_html

        return answer_as_html(self._answer)

    def _page(self) -> str:
        from abmfit.report.page import page

        return page(self._store, self.manifest, self._answer)

    def report(self) -> str:
        """Write report.html into the results folder, and return its path."""
        from abmfit.report.page import store_page

        return store_page(self._store, self._page())

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the answer's tables as .tex, .md or .csv, or the whole report as .html."""
        if str(file).lower().endswith(".html"):
            with writing(file) as path:
                path.write_bytes(self._page().encode())
        else:
            answer = dict(self._answer)
            export(analysis_named(answer["analysis"]).sections(answer), answer["warnings"], file)

    @property
    def plots(self) -> list[str]:
        """The names of the report's pictures."""
        return [picture.name for picture in pictures_of(self._store, self._answer)]

    def plot(self, name: str) -> "Figure":
        """One of `plots` as a Matplotlib figure, to change or to `savefig` as SVG or PDF."""
        for picture in pictures_of(self._store, self._answer):
            if picture.name == name:
                return picture.figure()
        raise InputError(f"This result has no plot {name!r}. {suggest(name, self.plots)}")

    def replay(self, number: int = 0, **objects: Any) -> Replayed:
        """Run a row of `failures` again. Pass `model`, `data` or `summary` if they were objects."""
        return replay(self._store, number, objects)

    @property
    def tables(self) -> list[str]:
        return self._store.table_names()

    def table(self, name: str, stage: str | None = None) -> "pd.DataFrame":
        """One of `tables`, whole or for one stage."""
        return self._store.table(name, stage).to_pandas()

    def _space(self) -> Space:
        stated = self.manifest["study"]["parameters"]
        return Space({name: Parameter.model_validate(keys) for name, keys in stated.items()})


class FitResult(Result):
    estimates: dict[str, Any]
    intervals: dict[str, list[float]]
    loss: float
    warnings: list[str]

    def ci(self) -> "pd.DataFrame":
        """Each parameter's intervals, test and searched range."""
        name = next(
            (name for name in ("intervals", "standard_errors") if name in self.tables), None
        )
        if name is None:
            raise InputError("This fit has no intervals. Add [bootstrap], or pass bootstrap={}.")
        return (
            self.table(name).drop(columns=["stage", "fit"], errors="ignore").set_index("parameter")
        )

    def to_optuna(self) -> "optuna.Study":
        """The search as an Optuna study, for its plots and importances."""
        space = self._space()
        evaluations = self._store.table("evaluations", "fit")
        steps = evaluations["step"].to_numpy()
        evaluations = evaluations.filter(steps == steps.max())
        return to_optuna(space, space.from_arrow(evaluations), evaluations["loss"].to_numpy())


class SweepResult(Result):
    @property
    def runs(self) -> "pd.DataFrame":
        """Every run's summaries."""
        return self.table("runs").drop(columns="stage")

    @property
    def means(self) -> "pd.DataFrame":
        """Every point's means, with their Monte Carlo errors."""
        return self.table("points").drop(columns="stage")


class SensitivityResult(Result):
    method: str

    def predict(self, points: Any) -> "pd.DataFrame":
        """A metamodel's or emulator's summaries at a point, a list of points or a data frame."""
        import pandas as pd

        from abmfit.sweeps.sensitivity.methods import predict

        is_one = isinstance(points, Mapping) and not any(map(np.ndim, points.values()))
        frame, space = pd.DataFrame([points] if is_one else points), self._space()
        if frame.empty:
            raise InputError("There are no points to predict. Give at least one.")
        given = frame.filter(space.names).to_dict("records") or [{}]
        held = np.array([space.from_dict(each) for each in given])
        return frame.assign(**predict(self.method, space, self._store.table, held))


class PosteriorResult(Result):
    mean: dict[str, float]
    std: dict[str, float]
    intervals: dict[str, list[float]]

    @property
    def draws(self) -> "pd.DataFrame":
        """The draws, with their weights."""
        return self.table("draws").drop(columns="stage")

    def to_arviz(self) -> Any:
        """The draws for ArviZ. It knows no weights, so weighted draws are resampled."""
        try:
            import arviz
        except ImportError:
            raise InputError("This needs ArviZ. Install it with: pip install arviz") from None
        draws, chains = self.draws, self._answer.get("chains", 1)
        if draws.weight.nunique() > 1:
            rng = np.random.default_rng(0)
            draws = draws.iloc[
                rng.permutation(systematic(draws.weight.to_numpy(), max(len(draws), 1000), rng))
            ]
        posterior = {
            name: draws[name].to_numpy().reshape(chains, -1) for name in self.effective_size
        }
        is_old = arviz.__version__.startswith("0.")
        return (
            arviz.from_dict(posterior=posterior)
            if is_old
            else arviz.from_dict({"posterior": posterior})
        )


class SimulateResult(Result):
    truth: dict[str, Any]

    @property
    def data(self) -> "pd.DataFrame":
        """The simulated observations."""
        return self.table("data").drop(columns="stage")
