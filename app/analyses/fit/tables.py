"""A fit's answer, for a reader."""

from abmfit.analyses.fit.methods import RESAMPLES, range_note
from abmfit.analyses.fit.result import FitResult
from abmfit.kernels.phrases import counted, listed, p_is, p_value
from abmfit.report.sections import Section, beside, number, percent, span

_STOPPED = {"budget": "used its budget", "converged": "converged", "exhausted": "ran out of points"}
_SIGNS = {"two-sided": "!=", "greater": ">", "less": "<"}
_VERDICTS = {
    "estimate": "these are estimates",
    "calibration": "this is only a calibration",
    "not tested": "not tested",
}
_MOST_MOMENTS_SHOWN = 30
_FAR = 4  # standard errors from the estimate


def sections(result: FitResult) -> list[Section]:
    verdict = Section(
        f"Verdict: {_VERDICTS[result.verdict['kind']]}", notes=result.verdict["reasons"]
    )
    moments = [_moments(result)] if getattr(result, "moments", None) else []
    checks = [_checks(result)] if getattr(result, "checks", None) else []
    return [verdict, _estimates(result), *moments, *checks]


def _checks(result: FitResult) -> Section:
    rows = []
    for name, it in result.checks.items():
        figures = [number(it["observed"]), number(it["mean"]), span([it["low"], it["high"]])]
        if it["moments"] > 1:
            figures = [f"{it['moments']:,} values", "", ""]
        rows.append([result._labels.name(name), *figures, p_value(it["p_value"])])
    columns = ["summary", "observed", "simulated", "95% of runs", "p"]
    note = "A small p says that runs at the estimate seldom look like the data."
    return Section("Checks of what was not fitted", columns, rows, [note])


def _estimates(result: FitResult) -> Section:
    bootstrap = result.bootstrap if hasattr(result, "bootstrap") else None
    interval = f"{percent(bootstrap['level'] if bootstrap else 0.95)} interval"
    cells = [_row(result, name, interval) for name in result.estimates]
    order = ["parameter", "estimate", "standard error", interval, "searched", "test", "p"]
    columns = [name for name in order if any(name in row for row in cells)]
    notes = [_about_the_search(result)]
    if bootstrap:
        source = RESAMPLES[bootstrap["method"]][0].format(**bootstrap)
        kind, count = bootstrap["interval"].title(), bootstrap["resamples"]
        notes.append(f"{kind} confidence intervals from {count:,} {source}.")
    elif result.intervals:
        notes.append(
            "Confidence intervals are from standard errors, which include simulation noise."
        )
        methods = getattr(result, "interval_methods", {})
        if inverted := [name for name, method in methods.items() if method == "inversion"]:
            notes[-1] += (
                f" For {listed(inverted)} the loss is not quadratic, or a bound is near, so they "
                "come from inverting a test."
            )
        if far := [name for name in inverted if _reaches_far(result, name)]:
            notes.append(
                f"For {listed(far)}, the interval reaches much further than the standard error "
                "suggests. Values out there are hard to reject, so that end may move with the seed."
            )
    elif not (hasattr(result, "emulator") or result.not_identified):
        notes.append("For confidence intervals, add [bootstrap] to the study, or bootstrap=200.")
    notes += [it.sentence() for it in range_note(result)]
    test = getattr(result, "j_test", None)
    if test and test["p_value"] is not None and not hasattr(result, "moments"):
        notes.append(
            f"The test of fit, of the paths against runs at the estimate, has {p_is(test['p_value'])}."
        )
    if hasattr(result, "data"):
        groups = f" in {blocks:,} blocks" if (blocks := result._groups) > 1 else ""
        notes.append(f"N = {counted(result._observations, 'observation')}{groups}.")
    rows = [[row.get(name, "") for name in columns] for row in cells]
    return Section("Estimates", columns, rows, notes)


def _reaches_far(result: FitResult, name: str) -> bool:
    reach = max(abs(end - result.estimates[name]) for end in result.intervals[name])
    return bool(reach > _FAR * result.standard_errors[name])


def _about_the_search(result: FitResult) -> str:
    if not hasattr(result, "emulator"):
        is_short = result.stopped == "converged" and not getattr(result, "converged", True)
        ending = "stopped" if is_short else _STOPPED[result.stopped]
        return (
            f"Loss {number(result.loss)} on the search's own seeds, and {number(result.fresh_loss)} on "
            "fresh ones. "
            f"The search {ending} after {result.evaluations:,} points "
            f"of up to {result.runs:,} runs."
        )
    found = result.emulator
    runs = f"{result.evaluations:,} runs in {counted(found['waves'], 'wave')}"
    runs += f", and {found['reused']:,} stored ones" * bool(found["reused"])
    if found["error"] is None:
        return f"From {runs}."
    return (
        f"From an emulator of {runs}, {found['runs_in_the_basin']:,} of them near the estimate. Its own "
        f"error is {found['error']:.2f} standard errors, and held-out runs scatter "
        f"{found['held_out_scatter']:.2f} times as much as it expects."
    )


def _row(result: FitResult, name: str, interval: str) -> dict[str, str]:
    estimate, searched = result.estimates[name], result.searched[name]
    is_choice = isinstance(estimate, str | bool)
    row = {
        "parameter": name,
        "estimate": beside(estimate, getattr(result, "standard_errors", {}).get(name) or 0),
        "searched": ", ".join(map(str, searched)) if is_choice else span(searched),
    }
    if name in getattr(result, "standard_errors", {}):
        row["standard error"] = number(result.standard_errors[name])
    elif name in result.not_identified:
        row["standard error"] = "not identified"
    if name in result.intervals:
        row[interval] = span(result.intervals[name])
    if not hasattr(result, "bootstrap"):
        return row
    bootstrap = result.bootstrap
    if name in bootstrap["agreement"]:
        row[interval] = f"in {bootstrap['agreement'][name]:.0%} of refits"
    if test := bootstrap["tests"].get(name):
        sign = _SIGNS[bootstrap["alternative"]]
        least = (2 if sign == "!=" else 1) / bootstrap["resamples"]
        row["test"] = f"{sign} {test['null']:g}"
        row["p"] = p_value(test["p_value"]) if test["p_value"] else f"< {least:.2g}"
    return row


def _about_the_j_test(result: FitResult) -> str:
    test, freedom = result.j_test, result.j_test["degrees_of_freedom"]
    if test["p_value"] is None:
        why = "the model is exactly identified" if freedom < 1 else "too few runs succeeded"
        return f"There is no J test, since {why}."
    said = f"J = {number(test['statistic'])} on {counted(freedom, 'degree')} of freedom, "
    said += p_is(test["p_value"]) + (", by simulation." if test.get("null") == "simulated" else ".")
    if freedom > len(result.moments) - len(result.estimates):
        said += " A direction in which the parameters move no moment takes no degree of freedom."
    return said


def _moments(result: FitResult) -> Section:
    moments, moved = result.moments, result.sensitivities
    rows = [
        [
            result._labels.name(name),
            *map(number, (each["observed"], each["simulated"])),
            "" if each["z"] is None else f"{each['z']:.2f}",
            *(f"{by_moment[name]:.2g}" for by_moment in moved.values()),
        ]
        for name, each in list(moments.items())[:_MOST_MOMENTS_SHOWN]
    ]
    of_columns = (
        " Each further column is how far that estimate would move if the observed moment were one "
        "standard error higher."
    )
    notes = [
        "z is the gap in standard errors." + of_columns * bool(moved),
        _about_the_j_test(result),
    ]
    if len(moments) > len(rows):
        notes.append(f"The table moment_fits has all {len(moments)} moments.")
    return Section("Moments", ["moment", "observed", "simulated", "z", *moved], rows, notes)
