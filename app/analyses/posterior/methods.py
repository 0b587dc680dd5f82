"""How a posterior was found, in the words of a paper's methods section and of a table's notes."""

from collections.abc import Mapping
from typing import Any

from abmfit.analyses import wording
from abmfit.analyses.posterior.result import PosteriorResult
from abmfit.analyses.result import Result
from abmfit.kernels.phrases import some
from abmfit.report.citations import Methods
from abmfit.report.sections import percent

_SAMPLERS = {
    "smc": ("sequential approximate Bayesian computation", "beaumont2009"),
    "rejection": ("rejection approximate Bayesian computation", "beaumont2002"),
    "mcmc": ("adaptive Metropolis sampling",),
    "grid": ("evaluation on a grid",),
    "emulator": ("importance sampling under the Gaussian likelihood of a regression emulator",),
    "npe": ("neural posterior estimation", "papamakarios2016", "deistler2022", "tejerocantero2020"),
}


def sampler(options: Mapping[str, Any]) -> tuple[str, ...]:
    """Its name, and the works to cite for it."""
    name, *works = _SAMPLERS[options["method"]]
    if options["method"] not in ("mcmc", "grid"):
        return name, *works
    if options["likelihood"] == "kernel":
        return (f"{name}, with a kernel density of simulated values as the likelihood",)
    return f"{name}, with a synthetic likelihood", "wood2010"


def about_the_priors(result: Result) -> str:
    stated = {k: it["prior"] for k, it in result._study["parameters"].items() if it.get("prior")}
    ranges = wording.the_ranges(result)
    if not stated:
        return f"Priors were uniform: {ranges}."
    named = some([f"{prior} for {name}" for name, prior in stated.items()])
    others = ", and otherwise uniform" * (len(stated) < len(result._study["parameters"]))
    return f"Priors were {named}, in SciPy's notation{others}, within these ranges: {ranges}."


def write_methods(result: PosteriorResult, methods: Methods) -> None:
    options = result._study["posterior"]
    name, *works = sampler(options)
    methods.say(
        f"We approximated the posterior of the parameters of {wording.the_model(result)} by "
        f"{name}{methods.cite(*works)}, given {wording.the_data(result)}.",
        wording.about_the_runs(result),
        about_the_priors(result),
        f"The data were summarised by {wording.the_summaries(result, list(result.checks))}.",
    )
    if hasattr(result, "learned_summaries"):
        methods.say(
            f"These were reduced by a regression on the runs{methods.cite('fearnhead2012')}."
        )
    if options.get("adjust"):
        methods.say(f"The draws were adjusted by local regression{methods.cite('beaumont2002')}.")
    if result.r_hat:
        methods.say(
            f"Over {result.chains} chains, R-hat was at most {max(result.r_hat.values()):.3f}."
        )
    methods.say(
        f"The posterior has {result.size:,} draws, with an effective sample size of at least "
        f"{min(result.effective_size.values()):,.0f}. Credible intervals are equal-tailed, at "
        f"{percent(result.level)}."
    )


def table_notes(result: PosteriorResult) -> list[str]:
    name = sampler(result._study["posterior"])[0]
    notes = [
        f"Posterior means, standard deviations and equal-tailed credible intervals, by {name}."
    ]
    if hasattr(result, "novelty"):
        notes.append("The test of fit ranks the data among runs from the posterior.")
    return notes
