"""Summaries by name, such as `path`, `raw_moments(4)` or `autocorrelation(abs(log_return(price)), 1)`."""

import ast
import keyword
import re
from dataclasses import dataclass, replace

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.summaries.statistics import STATISTICS
from abmfit.kernels.summaries.transforms import TRANSFORMS

PATHS = ("path", "variance_path", "pooled_path", "pooled_variance_path")
OF_A_DISTRIBUTION = ("gini", "top_share", "hill")
"""These are of the units in the last period, or else of the values of one series."""
_ACROSS_UNITS = ("mean", "variance", "std", "skewness", "kurtosis", "quantile", *OF_A_DISTRIBUTION)
_MARKET_LAGS, _MARKET_TAIL = (1.0, 5.0, 10.0, 25.0, 50.0, 100.0), 0.05
MOST_TRANSFORMS = 4
_MOST_IN_A_FAMILY = 1000
_FAMILIES = {"raw_moments": "raw_moment", "autocorrelations": "autocorrelation"}
"""Names that stand for a statistic at every order from 1 up to their argument."""
_ARGUMENT = re.compile(r"""'[^']*'|"[^"]*"|(?<=[(,])([^(),'"=]+)(?=[,)])""")
_NO_NAME = re.compile(r"[\W\d_]*(?:(?<=[\d.])[eE][-+]?\d+)?|True|False|None")
_ALIASES = {"quantiles": "quantile", "standard_deviation": "std", "loglogistic": "log_logistic"}


@dataclass(frozen=True)
class Summary:
    """One parsed summary: a statistic or path of one output, after any transforms."""

    statistic: str
    argument: float | None = None
    output: str | None = None
    """None means the first output."""
    transforms: tuple[str, ...] = ()
    """In the order in which they are applied."""
    shared_transforms: tuple[str, ...] = ()
    """Transforms that the study applies to every summary. They come first, and are not in the name."""
    coefficient: str | None = None
    """Which coefficient, if the statistic is an auxiliary model."""
    across: "Summary | None" = None
    """What is taken across the units in each period, if not their mean. It has no series of its own."""

    @property
    def series(self) -> "Summary":
        """The path that it is taken of."""
        return replace(self, statistic="path", argument=None, coefficient=None)

    @property
    def coefficients(self) -> tuple[str, ...]:
        known = STATISTICS.get(self.statistic)
        return known.coefficients(self.argument) if known else ()

    def __str__(self) -> str:
        series = self.output or ""
        plain = series.isidentifier() and not keyword.iskeyword(series) and series not in TRANSFORMS
        series = repr(series) if series and not plain else series
        for transform in self.transforms:
            series = f"{transform}({series})" if series else transform
        if self.across:
            series = str(replace(self.across, output=self.output, transforms=self.transforms))
            if series.isidentifier():  # it would be read as an output's name
                series += "()"
        number = "" if self.argument is None else f"{self.argument:.12g}"
        inside = ", ".join(filter(None, (series, number)))
        name = f"{self.statistic}({inside})" if inside else self.statistic
        return f"{name}.{self.coefficient}" if self.coefficient else name


def with_quotes(text: str) -> str:
    """With quotes around each argument that is a name but no identifier, as in `mean(Market Cap)`."""

    def quoted(found: re.Match[str]) -> str:
        name = (found[1] or "").strip()
        is_plain = name.isidentifier() and not keyword.iskeyword(name)
        return found[0] if is_plain or _NO_NAME.fullmatch(name) else repr(name)

    return _ARGUMENT.sub(quoted, text)


def parse(text: str) -> list[Summary]:
    """The summaries that one name stands for. The text is only parsed, never evaluated."""
    try:
        return _with_coefficients(ast.parse(with_quotes(text.strip()), mode="eval").body)
    except InputError as error:
        raise InputError(f"summary {text!r}: {error}") from None
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError):
        raise InputError(
            f'summary {text!r} cannot be read. Write a name such as "mean", '
            '"autocorrelation(1)" or "std(log_return(price))". Put a name with brackets or commas in quotes.'
        ) from None


def _name_and_arguments(node: ast.expr) -> tuple[str, list[ast.expr]]:
    if isinstance(node, ast.Name):
        return node.id, []
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
        return node.func.id, node.args
    raise SyntaxError


def _is_quoted(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _series(node: ast.expr) -> tuple[str | None, tuple[str, ...]]:
    """Read a series such as `abs(log(price))` as its output and its transforms, innermost first."""
    if _is_quoted(node):
        return ast.literal_eval(node), ()
    name, arguments = _name_and_arguments(node)
    if isinstance(node, ast.Name) and name not in TRANSFORMS:
        return name, ()
    if name not in TRANSFORMS:
        raise InputError(f"there is no transform {name!r}. {suggest(name, TRANSFORMS)}")
    if len(arguments) > 1:
        raise InputError(f"{name} takes one series and nothing else.")
    output, earlier = _series(arguments[0]) if arguments else (None, ())
    if len(earlier) + 1 >= MOST_TRANSFORMS:
        raise InputError(f"use at most {MOST_TRANSFORMS - 1} transforms in one summary.")
    return output, (*earlier, name)


def _with_coefficients(node: ast.expr) -> list[Summary]:
    """An auxiliary model stands for all its coefficients, unless one is named, as in `ar(2).lag1`."""
    chosen, found = None, []
    if isinstance(node, ast.Attribute):
        chosen, node = node.attr, node.value
    for summary in _summaries(node):
        if chosen and chosen not in summary.coefficients:
            hint = suggest(chosen, summary.coefficients)
            raise InputError(f"it has no coefficient {chosen!r}. {hint}")
        names = [chosen] if chosen else summary.coefficients
        found += [replace(summary, coefficient=name) for name in names] or [summary]
    return found


def _summaries(node: ast.expr) -> list[Summary]:
    """The summaries that a name or call stands for: one for each number among its arguments."""
    name, arguments = _name_and_arguments(node)
    of_series = [a for a in arguments if isinstance(a, ast.Name | ast.Call) or _is_quoted(a)]
    if len(of_series) > 1:
        raise InputError(
            "it takes one series, so list a summary for each. Of two, there is correlation(x, y), "
            "regression(y, x), or a function of your own."
        )
    given = [float(ast.literal_eval(each)) for each in arguments if each not in of_series]
    inner = of_series[0] if of_series else None
    if isinstance(inner, ast.Call) and _name_and_arguments(inner)[0] in (*_ACROSS_UNITS, "median"):
        return [
            _across(it, each) for it in _named(name, given, None, ()) for each in _summaries(inner)
        ]
    return _named(name, given, *(_series(inner) if inner else (None, ())))


def _across(outer: Summary, inner: Summary) -> Summary:
    """`outer`, taken over time of the statistic `inner` across units, as in `mean(gini(wealth))`."""
    if inner.across or outer.statistic in (
        *OF_A_DISTRIBUTION,
        "variance_path",
        "pooled_variance_path",
    ):
        raise InputError("only one statistic can be taken across units, as in path(gini(wealth)).")
    across = Summary(inner.statistic, inner.argument)
    return replace(outer, output=inner.output, transforms=inner.transforms, across=across)


def _franke_westerhoff(output: str | None, transforms: tuple[str, ...]) -> list[Summary]:
    """The nine moments of returns of Franke and Westerhoff (2012)."""
    of_sizes = [
        ("mean", None),
        ("hill", _MARKET_TAIL),
        *(("autocorrelation", it) for it in _MARKET_LAGS),
    ]
    sizes = (*transforms, "abs")
    first = Summary("autocorrelation", 1.0, output, transforms)
    return [first, *(Summary(name, number, output, sizes) for name, number in of_sizes)]


def _named(
    name: str, given: list[float], output: str | None, transforms: tuple[str, ...]
) -> list[Summary]:
    """The summaries called `name` with the numbers `given`, once those have been checked."""
    if name == "franke_westerhoff":
        if given or len(transforms) + 1 >= MOST_TRANSFORMS:
            raise InputError(
                "it takes only the returns, as in franke_westerhoff(log_return(price))."
            )
        return _franke_westerhoff(output, transforms)
    if name in _FAMILIES:
        if len(given) != 1 or given[0] not in range(1, _MOST_IN_A_FAMILY + 1):
            raise InputError(f"say how many, from 1 to {_MOST_IN_A_FAMILY}, as in {name}(4).")
        name, given = _FAMILIES[name], [float(k + 1) for k in range(int(given[0]))]
    elif name == "median" and not given:
        name, given = "quantile", [0.5]
    name = _ALIASES.get(name, name)

    if name not in STATISTICS and name not in PATHS:
        known = [*PATHS, *STATISTICS, *_FAMILIES, "median", "franke_westerhoff", "correlation"]
        raise InputError(f"there is no summary {name!r}. {suggest(name, known)}")
    argument = STATISTICS[name].argument if name in STATISTICS else None
    if argument is None:
        if given:
            raise InputError(f"{name} takes no number.")
        return [Summary(name, None, output, transforms)]
    if not given or not all(map(argument.allows, given)):
        raise InputError(f"{name} needs {argument.meaning}, as in {name}({argument.example}).")
    return [Summary(name, number, output, transforms) for number in given]
