"""Phrases that the methods paragraphs of several analyses share. They rest on what is stored alone."""

from collections.abc import Mapping, Sequence
from typing import Any

from abmfit.analyses.result import Result
from abmfit.kernels.phrases import counted, some
from abmfit.report.citations import Methods
from abmfit.report.sections import assignments, span

_SEARCHES = {
    "least_squares": (
        "damped Gauss-Newton steps from several starts",
        "levenberg1944",
        "marquardt1963",
    ),
    "ga": ("a genetic algorithm", "grazzini2011a"),
    "plain_ga": ("a genetic algorithm",),
    "pso": ("a particle swarm", "kennedy1995"),
    "nelder_mead": ("a simplex search", "nelder1965"),
    "grid": ("a grid search",),
    "shrinking_grid": ("a search on ever finer grids",),
    "surrogate": ("a search guided by a surrogate of the loss",),
    "tpe": ("Optuna's tree-structured Parzen estimator", "akiba2019"),
    "cmaes": ("CMA-ES", "hansen2001", "akiba2019"),
}


def model_name(model: Mapping[str, Any]) -> str:
    """Without its file or module, or the angle brackets around an object from Python."""
    if not model.get("use"):
        return "an external program"
    return str(model["use"]).rpartition(":")[2].strip("<>")


def the_model(result: Result) -> str:
    model = result._study["model"]
    return f"the model {model_name(model)}" if model.get("use") else "the model"


def the_data(result: Result) -> str:
    """As in "300 observations of adopted, in 20 independent groups (town)", and their span of time."""
    if not hasattr(result, "data"):
        return "the given target values"
    labels, blocks = result._labels, result._groups
    parts = [counted(result._observations, "observation")]
    if labels.named_outputs:
        parts[0] += f" of {some(labels.named_outputs)}"
    if missing := result.data["missing"]:
        parts[0] += f" (with {counted(missing, 'value')} missing)"
    if blocks > 1:
        parts.append(f"in {blocks:,} independent groups{labels.grouped_by}")
    if labels.span and labels.span[0] != labels.span[-1]:
        is_plain = labels.has_dates or labels.time in ("time", "year")
        parts.append(
            f"{'' if is_plain else f'with {labels.time} '}from {labels.span[0]} to {labels.span[-1]}"
        )
    return ", ".join(parts)


def the_summaries(result: Result, names: Sequence[str]) -> str:
    labels = result._labels

    def described(name: str) -> str:
        if not labels.is_path(name):
            return labels.name(name)
        is_pooled = name.startswith("pooled") and labels.blocks > 1
        return f"the path of {labels.name(name)}" + " averaged over the groups" * is_pooled

    return some(list(dict.fromkeys(map(described, names))))


def the_ranges(result: Result) -> str:
    """Each parameter's bounds or choices, and the constraints."""
    ranges = [
        f"{it.name} from {span([float(end) for end in it.bounds])}" + " on a log scale" * it.log
        if it.choices is None
        else f"{it.name} among {some(list(map(str, it.choices)))}"
        for it in result._space.columns
    ]
    constraints = result._study.get("constraints")
    return some(ranges) + (f", subject to {some(constraints)}" if constraints else "")


def the_search(result: Result, methods: Methods) -> str:
    method = result._study["search"]["method"]
    name, *works = _SEARCHES.get(str(method), ("a search of our own",))
    return name + methods.cite(*works)


def numeric_settings(result: Result) -> dict[str, float]:
    settings = result._study["model"]["settings"]
    return {name: it for name, it in settings.items() if isinstance(it, int | float)}


def about_the_runs(result: Result) -> str:
    """Sentences on fixed arguments and the burn-in, where the study has them."""
    study, sentences = result._study, []
    if plain := numeric_settings(result):
        sentences.append(f"We fixed {some([assignments({k: it}) for k, it in plain.items()])}.")
    if study.get("burn_in"):
        sentences.append(f"Each run had a burn-in of {counted(study['burn_in'], 'period')}.")
    return " ".join(sentences)
