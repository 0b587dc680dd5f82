"""What every analysis returns. Its fields are the answer that is stored, printed and reported."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypedDict

from abmfit.kernels.errors import InputError, suggest
from abmfit.report.export import export, writing
from abmfit.report.picture import Axes, Figure, Picture
from abmfit.report.sections import Section, as_text, harmless
from abmfit.storage.results import Store
from abmfit.study.data import DataRead
from abmfit.sweeps.space import Space

if TYPE_CHECKING:
    from pandas import DataFrame as DataFrame
else:
    DataFrame = Any


class PredictiveCheck(TypedDict):
    observed: float
    mean: float
    median: float
    low: float
    high: float
    p_value: float


class Text(str):
    """Shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, repr=False)
class Replayed:
    """A failed run, run again.

    Attributes:
        recorded: The reason in the table `failures`.
        reason: Why it fails now, or None if it succeeds.
        detail: The model's traceback, or the command line and its standard error.
    """

    point: dict[str, Any]
    seed: int
    recorded: str
    reason: str | None
    detail: str
    warnings: list[str]

    def __repr__(self) -> str:
        at = "".join(f"{name} = {value!r}, " for name, value in self.point.items())
        lines = [
            f"The run at {at}seed {self.seed}",
            f"Recorded: {self.recorded}",
            *(f"Warning: {warning}" for warning in self.warnings),
            self.detail,
            f"It fails again: {self.reason}" if self.reason else "The run now succeeds.",
        ]
        return harmless("\n".join(filter(None, lines)))


@dataclass(frozen=True)
class Origin:
    """A stored result's folder, and the functions that show it and run it again."""

    store: Store
    sections: Callable[[Any], list[Section]]
    pictures: Callable[[Any, Store], Iterable[Picture]]
    replay: Callable[[Store, int, Mapping[str, Any]], Replayed]


@dataclass(kw_only=True, repr=False, eq=False)
class Result:
    """The answer of a finished analysis, with its stored tables.

    Each key of the command's `--json` is an attribute. A key that does not apply to the study is
    absent in both, which `hasattr` tells. A number that is undefined is None. Results pickle, and
    can stand wherever a results folder is asked for.

    Attributes:
        analysis: Its name, such as "fit".
        simulations: How many runs of the model it took.
        warnings: What to know before using the answer.
        data: What was read, if the study has data.
        manifest: The study with its defaults filled in, versions and fingerprints.
    """

    analysis: str = field(init=False)
    simulations: int
    warnings: list[str]
    data: DataRead = field(init=False)
    manifest: ClassVar[dict[str, Any]]
    _origin: ClassVar[Origin]
    _json_keys: ClassVar[dict[str, str]] = {}
    """For the few fields whose key in the JSON is another."""

    @classmethod
    def _restore(cls, answer: Mapping[str, Any], manifest: dict[str, Any], origin: Origin) -> Self:
        result, names = cls.__new__(cls), {key: name for name, key in cls._json_keys.items()}
        vars(result).update({names.get(key, key): value for key, value in answer.items()})
        vars(result).update(_origin=origin, manifest=manifest)
        return result

    @classmethod
    def _of_folder(cls, store: Store) -> Self:
        """For another analysis to read. It cannot be shown."""
        origin: Any = SimpleNamespace(store=store)
        return cls._restore(store.answer() or {}, store.require_manifest(), origin)

    def _answer(self) -> dict[str, Any]:
        names = (each.name for each in fields(self) if each.name in vars(self))
        return {self._json_keys.get(name, name): vars(self)[name] for name in names}

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name):
            is_key = name in self.__dataclass_fields__
            hint = "It does not apply to this study." if is_key else suggest(name, self._answer())
            raise AttributeError(f"This result has no {name!r}. {hint}")

    def __repr__(self) -> str:
        return str(self.summary())

    def __fspath__(self) -> str:
        folder = self._origin.store.folder
        return folder.root if folder.is_local else folder.location

    @property
    def folder(self) -> str:
        """Where the results are stored."""
        return self._origin.store.location

    @property
    def _space(self) -> Space:
        return Space.stored(self.manifest["study"]["parameters"])

    @property
    def _cost(self) -> str:
        read, cost = vars(self).get("data"), f"{self.simulations:,} simulations."
        if read is None:
            return cost
        rows = f"Read {read['rows']:,} rows, with {read['missing']:,} values missing."
        return " ".join([rows, *read.get("notes", []), *filter(None, [read.get("clock")]), cost])

    def summary(self) -> str:
        """The answer and its warnings, as the command prints them."""
        text = as_text(self._origin.sections(self), self.warnings)
        return Text(f"{text}\n\n{harmless(f'{self._cost} Results are in {self.folder}')}")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {**copy.deepcopy(self._answer()), "folder": self.folder}

    @property
    def tables(self) -> list[str]:
        """The names of the stored tables."""
        return self._origin.store.table_names()

    def table(self, name: str, stage: str | None = None) -> DataFrame:
        """One of `tables` as a data frame.

        Args:
            name: The table, such as "evaluations".
            stage: Only the rows of this stage, such as "bootstrap".
        """
        return self._origin.store.table(name, stage).to_pandas()

    def _pictures(self) -> Iterable[Picture]:
        return self._origin.pictures(self, self._origin.store)

    @property
    def plots(self) -> list[str]:
        """The names of the report's pictures."""
        return [picture.name for picture in self._pictures()]

    def plot(self, name: str | None = None, ax: Axes | Sequence[Axes] | None = None) -> Figure:
        """Draw one of `plots`, and return its Matplotlib figure.

        Args:
            name: By default the first, which for a fit is the model against the data.
            ax: Your own axes to draw on: one for each panel, or one whose place they share.
        """
        for picture in self._pictures():
            if name in (None, picture.name):
                return picture.figure() if ax is None else picture.draw_on(ax)
        raise InputError(f"This result has no plot {name!r}. {suggest(str(name), self.plots)}")

    def _repr_html_(self) -> str:
        from abmfit.report.page import answer_as_html

        return answer_as_html(self._origin.sections(self), self.warnings)

    def _page(self) -> str:
        from abmfit.report.page import page

        sections = self._origin.sections(self)
        return page(self._origin.store, self._cost, sections, self.warnings, self._pictures())

    def report(self) -> str:
        """Write report.html into the results folder, and return its path."""
        from abmfit.report.page import store_page

        return store_page(self._origin.store, self._page())

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the answer's tables as .tex, .md or .csv, or the whole report as .html."""
        if Path(file).suffix.lower() == ".html":
            with writing(file) as path:
                path.write_bytes(self._page().encode())
        else:
            export(self._origin.sections(self), self.warnings, file)

    def replay(self, number: int = 0, **objects: Any) -> Replayed:
        """Run a failed run again in this process, to see its traceback.

        Args:
            number: Its row in the table `failures`, from 0.
            **objects: `model`, `data` or `summary`, if the study was given them as Python objects.
        """
        return self._origin.replay(self._origin.store, number, objects)
