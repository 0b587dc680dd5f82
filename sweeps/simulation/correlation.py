"""The summary `correlation(x, y, lag)`, between two outputs."""

import ast
from dataclasses import dataclass

import numpy as np

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.kernels.panel import Panel
from abmfit.kernels.summaries.names import Summary, parse, with_quotes

_FORM = "Write correlation(x, y), or correlation(x, y, 2) for y two periods earlier."


class NotPositiveError(ValueError):
    def __init__(self) -> None:
        super().__init__("the log of a value that is not positive")


@dataclass(frozen=True)
class Correlation:
    """Pearson's, over the periods that have both series. In a panel, the blocks' weighted mean."""

    series: tuple[Summary, Summary]
    """Each as the path of an output, with its transforms."""
    lag: int = 0

    @classmethod
    def parse(cls, text: object, transforms: tuple[str, ...]) -> "Correlation | None":
        """None for any other summary. `transforms` are the study's, which come first."""
        if not (isinstance(text, str) and text.strip().startswith("correlation")):
            return None
        try:
            call = ast.parse(with_quotes(text.strip()), mode="eval").body
            if not isinstance(call, ast.Call) or call.keywords or len(call.args) not in (2, 3):
                raise SyntaxError
            (first,), (second,) = (parse(f"path({ast.unparse(it)})") for it in call.args[:2])
            lag = ast.literal_eval(call.args[2]) if call.args[2:] else 0
        except (SyntaxError, ValueError):
            raise InputError(f"summary {text!r} cannot be read. {_FORM}") from None
        if (
            type(lag) is not int
            or not (first.output and second.output)
            or first.across
            or second.across
        ):
            raise InputError(f"summary {text!r} needs two outputs and a whole lag. {_FORM}")
        x, y = (
            Summary("path", None, it.output, (*transforms, *it.transforms))
            for it in (first, second)
        )
        return cls((x, y), lag)

    @property
    def is_differenced(self) -> bool:
        return any({"difference", "log_return"} & set(it.transforms) for it in self.series)

    def __call__(self, panel: Panel) -> dict[str, float]:
        found, counts = [], []
        for x, y in zip(*(_by_block(panel, it) for it in self.series), strict=True):
            later, earlier = (x, y) if self.lag >= 0 else (y, x)
            pairs = np.array([later[abs(self.lag) :], earlier[: max(len(x) - abs(self.lag), 0)]])
            pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
            if pairs.shape[1] > 2 and np.ptp(pairs, axis=1).all():
                found.append(np.corrcoef(pairs)[0, 1])
                counts.append(pairs.shape[1])
        terms = [str(it).removeprefix("path(")[:-1] for it in self.series] + [str(self.lag)] * bool(
            self.lag
        )
        value = float(np.average(found, weights=counts)) if found else np.nan
        return {f"correlation({', '.join(terms)})": value}


def _by_block(panel: Panel, series: Summary) -> list[Floats]:
    """Each block's mean across its units in every period, after the transforms."""
    if series.output not in panel.outputs:
        hint = suggest(str(series.output), panel.outputs)
        raise InputError(f"correlation: there is no output {series.output!r}. {hint}")
    values, means = panel.values[panel.outputs.index(series.output)], []
    for block in panel.layout.blocks:
        rows = panel.layout.cut(values, block).reshape(block.length, -1)
        for transform in series.transforms:
            if transform in ("log", "log_return") and (rows <= 0).any():
                raise NotPositiveError
            rows = np.log(rows) if transform in ("log", "log_return") else rows
            if transform in ("difference", "log_return"):
                rows = np.diff(rows, axis=0, prepend=np.nan)
            rows = abs(rows) if transform == "abs" else rows
        known = np.isfinite(rows).sum(axis=1)
        means.append(np.nansum(rows, axis=1) / np.where(known, known, np.nan))
    return means
