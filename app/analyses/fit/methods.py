"""How a fit was made, in the words of a paper's methods section and of a table's notes."""

from abmfit.analyses import wording
from abmfit.analyses.fit.result import FitResult
from abmfit.kernels.phrases import counted, listed, p_is, some
from abmfit.report.citations import Methods
from abmfit.report.paper import Remark
from abmfit.report.sections import number, percent

RESAMPLES = {
    "blocks": ("resamples of whole groups", "efron1979", "zosh2025"),
    "moving_block": ("moving-block resamples, in blocks of {block_length}", "kunsch1989"),
    "stationary": ("stationary resamples, in blocks of {block_length} on average", "politis1994"),
    "ordinary": ("resamples of the observations", "efron1979"),
    "parametric": ("data sets simulated at the estimates",),
    "seeds": ("refits of the same data with other seeds",),
}
_OTHER_LOSSES = {
    "synthetic_likelihood": ("maximum synthetic likelihood", "wood2010"),
    "kernel_likelihood": ("simulated maximum likelihood, with a kernel density",),
    "poisson": ("maximum Poisson likelihood around the simulated means",),
    "negative_binomial": ("maximum negative binomial likelihood around the simulated means",),
    "wasserstein": ("minimum Wasserstein distance between simulated and observed values",),
    "kolmogorov": ("minimum Kolmogorov distance between simulated and observed values",),
    "absolute": ("simulated minimum distance, in absolute gaps",),
}
_WEIGHTS = {
    "covariance": "weighted by the inverse of their covariance matrix",
    "variance": "weighted by the inverses of their variances",
    "scale": "put on a common scale",
    "observations": "weighted by their numbers of observations",
    "equal": "weighted equally",
    "given": "weighted as we specified",
}
_CAUSES = {
    "wrong model": "the test of fit rejects the model",
    "weak identification": "identification is weak",
    "unfinished search": "the search did not finish",
    "non-ergodicity": "the moments fail a test of stationarity or ergodicity",
    "common shocks": "the groups move together more than the model's do",
    "bound": "a value lies on a bound",
    "design": "the estimator is not consistent for this design",
}
_COVARIANCES = {
    "simulated": (", as simulated by the model",),
    "newey_west": (", by the Newey-West estimator", "newey1987"),
    "bootstrap": (", from a bootstrap of the data",),
    "given": (", as given",),
}


def _estimator(result: FitResult) -> tuple[str, ...]:
    """Its name, and the works to cite for it."""
    distance, labels, summaries = (
        result._study["fit"]["distance"],
        result._labels,
        result._summaries,
    )
    if distance != "squared":
        return _OTHER_LOSSES.get(
            distance, ("simulated minimum distance, with a distance of our own",)
        )
    if any(labels.is_path(name) and not name.startswith("pooled") for name in summaries):
        return "simulated minimum distance", "zosh2025"
    if any(map(labels.is_coefficient, summaries)):
        return "indirect inference", "gourieroux1993"
    is_one_series = hasattr(result, "data") and result.data["blocks"] == 1
    works = ("lee1991", "duffie1993") if is_one_series else ("pakes1989",)
    return "the method of simulated moments", "mcfadden1989", *works


def _weights(result: FitResult, methods: Methods) -> str:
    if not (weights := getattr(result, "weights", None)) or weights["kind"] == "none":
        return ""
    source, *works = _COVARIANCES.get(weights["covariance"] or "", ("",))
    return f" They were {_WEIGHTS[weights['kind']]}{source}{methods.cite(*works)}."


def _inverted(result: FitResult) -> list[str]:
    return [k for k, it in getattr(result, "interval_methods", {}).items() if it == "inversion"]


def write_methods(result: FitResult, methods: Methods) -> None:
    options, (estimator, *works) = result._study["fit"], _estimator(result)
    methods.say(
        f"We estimated {counted(len(result.estimates), 'parameter')} of {wording.the_model(result)} "
        f"by {estimator}{methods.cite(*works)}, from {wording.the_data(result)}.",
        wording.about_the_runs(result),
    )
    matched = wording.the_summaries(result, result._summaries)
    if options.get("learn_summaries"):
        matched = f"summaries learned from pilot runs{methods.cite('fearnhead2012')}"
    moments = counted(result._moment_count, "moment")
    methods.say(f"We matched {moments}: {matched}.{_weights(result, methods)}")
    if result._labels.blocks > 1 and any(map(result._labels.is_statistic, result._summaries)):
        methods.say(
            "Statistics were taken within each group, and averaged with its observations as weight."
        )
    if options["lasso"]:
        methods.say("A lasso penalty on the parameters' absolute values was added to the loss.")
    methods.say(_about_the_search(result, methods), _about_the_errors(result, methods))
    methods.say(_about_the_test(result, methods))
    if "long_runs" in result.tables:
        methods.say(
            "Stationarity and ergodicity of the moments were examined with runs tests"
            f"{methods.cite('grazzini2012')}."
        )
    for names, state in (
        (result.not_identified, "not identified"),
        (getattr(result, "weakly_identified", []), "only weakly identified"),
    ):
        if names:
            methods.say(f"We found {some(names)} to be {state}.")
    methods.say(calibration_note(result))


def _about_the_search(result: FitResult, methods: Methods) -> str:
    options, ranges = result._study["fit"], wording.the_ranges(result)
    if emulator := getattr(result, "emulator", None):
        runs = counted(result.evaluations + emulator["reused"], "run")
        return (
            f"The moments were approximated by a regression emulator on {runs}, placed in waves that "
            f"closed in on the estimate, over {ranges}."
        )
    aggregate = options["aggregate"] if options["aggregate"] in ("mean", "median") else "aggregate"
    simulated = f"the {aggregate} of {counted(result.runs, 'run')}"
    if options["long_run"]:
        simulated = f"one run of {result.runs:,} times the data's length"
    elif options["distance"] in (
        "synthetic_likelihood",
        "kernel_likelihood",
        "wasserstein",
        "kolmogorov",
    ):
        simulated = counted(result.runs, "run")
    return (
        f"Each point was scored on {simulated}, with common random numbers. The loss was minimised by "
        f"{wording.the_search(result, methods)}, over {ranges}."
    )


def _about_the_errors(result: FitResult, methods: Methods) -> str:
    if bootstrap := getattr(result, "bootstrap", None):
        source, *works = RESAMPLES[bootstrap["method"]]
        return (
            f"Standard errors and {percent(bootstrap['level'])} {bootstrap['interval']} confidence "
            f"intervals come from {bootstrap['resamples']:,} {source.format(**bootstrap)}"
            f"{methods.cite(*works)}, each fitted anew."
        )
    if not result.intervals:
        return ""
    inverted = _inverted(result)
    intervals = "are Wald intervals"
    if len(inverted) == len(result.intervals):
        intervals = "invert a test on the profiled loss"
    elif inverted:
        intervals += f", but invert a test on the profiled loss for {some(inverted)}"
    return (
        f"Standard errors are from the sandwich formula{methods.cite('gourieroux1996')}, and include "
        f"simulation noise. The 95% confidence intervals {intervals}."
    )


def _about_the_test(result: FitResult, methods: Methods) -> str:
    test = getattr(result, "j_test", None)
    if not test or test["p_value"] is None:
        return ""
    if not hasattr(result, "moments"):
        return (
            "A Monte Carlo test of fit, which ranks the data among runs at the estimates, gave "
            f"{p_is(test['p_value'])}."
        )
    return (
        f"The test of the over-identifying restrictions{methods.cite('hansen1982')} gave "
        f"J = {number(test['statistic'])} on {counted(test['degrees_of_freedom'], 'degree')} of freedom, "
        f"{p_is(test['p_value'])}{' by simulation' * (test.get('null') == 'simulated')}."
    )


def range_note(result: FitResult) -> list[Remark]:
    """An end of an interval that is a bound says nothing of the data."""
    cut = [name for name, ends in result.intervals.items() if {*ends} & {*result.searched[name]}]
    return [Remark(tuple(cut), "the interval is cut off by the range searched")] if cut else []


def calibration_note(result: FitResult) -> str:
    if result.verdict["kind"] != "calibration":
        return ""
    causes = listed([_CAUSES[it] for it in result.verdict.get("causes", [])])
    return f"The values are a calibration, not estimates{causes and f', since {causes}'}."


def table_notes(result: FitResult) -> list[str | Remark]:
    emulated = ", on an emulator of the model" * hasattr(result, "emulator")
    notes: list[str | Remark] = [f"Estimated by {_estimator(result)[0]}{emulated}."]
    if bootstrap := getattr(result, "bootstrap", None):
        source = RESAMPLES[bootstrap["method"]][0].format(**bootstrap)
        notes.append(
            f"Standard errors and {bootstrap['interval']} intervals are from "
            f"{bootstrap['resamples']:,} {source}."
        )
    elif result.intervals:
        notes.append("Standard errors are asymptotic, and include simulation noise.")
        if inverted := _inverted(result):
            remark = "intervals invert a test, so they need not agree with the errors"
            notes.append(
                Remark(tuple(inverted) if result.intervals.keys() - inverted else (), remark)
            )
    test = getattr(result, "j_test", None)
    if test and test["p_value"] is None and test["degrees_of_freedom"] < 1:
        notes.append("The model is exactly identified, so there is no test of fit.")
    elif test and test["p_value"] is not None and not hasattr(result, "moments"):
        notes.append("The test of fit ranks the data among runs at the estimates.")
    return [*notes, *range_note(result), *filter(None, [calibration_note(result)])]
