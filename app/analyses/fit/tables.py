"""A fit's answer, for a reader."""

from abmfit.analyses.fit.result import FitResult
from abmfit.report.sections import Section, number, span

_STOPPED = {"budget": "used its budget", "converged": "converged", "exhausted": "ran out of points"}
_SIGNS = {"two-sided": "!=", "greater": ">", "less": "<"}
_RESAMPLES = {
    "blocks": "resamples of the blocks",
    "moving_block": "moving-block resamples, in blocks of {block_length}",
    "stationary": "stationary resamples, in blocks of {block_length} on average",
    "ordinary": "resamples of the observations",
    "parametric": "data sets simulated at the estimates",
    "seeds": "refits of the same data with other seeds",
}
_VERDICTS = {
    "estimate": "these are estimates",
    "calibration": "this is only a calibration",
    "not tested": "not tested",
}
_MOST_MOMENTS_SHOWN = 30


def sections(result: FitResult) -> list[Section]:
    verdict = Section(
        f"Verdict: {_VERDICTS[result.verdict['kind']]}", notes=result.verdict["reasons"]
    )
    moments = [_moments(result)] if getattr(result, "moments", None) else []
    checks = [_checks(result)] if getattr(result, "checks", None) else []
    return [verdict, _estimates(result), *moments, *checks]


def _checks(result: FitResult) -> Section:
    rows = [
        [name, f"{it['moments']:,} values", "", "", number(it["p_value"])]
        if it["moments"] > 1
        else [
            name,
            *map(
                number, (it["observed"], it["mean"], span([it["low"], it["high"]]), it["p_value"])
            ),
        ]
        for name, it in result.checks.items()
    ]
    columns = ["summary", "observed", "simulated", "95% of runs", "p"]
    note = "A small p says that runs at the estimate seldom look like the data."
    return Section("Checks of what was not fitted", columns, rows, [note])


def _estimates(result: FitResult) -> Section:
    bootstrap = result.bootstrap if hasattr(result, "bootstrap") else None
    interval = f"{100 * bootstrap['level'] if bootstrap else 95:g}% interval"
    cells = [_row(result, name, interval) for name in result.estimates]
    order = ["parameter", "estimate", "standard error", interval, "searched", "test", "p"]
    columns = [name for name in order if any(name in row for row in cells)]
    notes = [_about_the_search(result)]
    if bootstrap:
        source = _RESAMPLES[bootstrap["method"]].format(**bootstrap)
        kind, count = bootstrap["interval"].title(), bootstrap["resamples"]
        notes.append(f"{kind} confidence intervals from {count:,} {source}.")
    elif result.intervals:
        notes.append(
            "Confidence intervals are from standard errors, which include simulation noise."
        )
        methods = getattr(result, "interval_methods", {})
        if inverted := [name for name, method in methods.items() if method == "inversion"]:
            notes[-1] += (
                f" For {', '.join(inverted)} the loss is not quadratic, or a bound is near, so they "
                "come from inverting a test."
            )
    elif not hasattr(result, "emulator"):
        notes.append("For confidence intervals, add [bootstrap] to the study.")
    if (
        not hasattr(result, "moments")
        and (test := getattr(result, "j_test", None))
        and test["p_value"]
    ):
        notes.append(
            f"The test of fit, of the paths against runs at the estimate, has p = {test['p_value']:.2g}."
        )
    rows = [[row.get(name, "") for name in columns] for row in cells]
    return Section("Estimates", columns, rows, notes)


def _about_the_search(result: FitResult) -> str:
    if not hasattr(result, "emulator"):
        return (
            f"Loss {number(result.loss)}, and {number(result.fresh_loss)} on fresh seeds. "
            f"The search {_STOPPED[result.stopped]} after {result.evaluations:,} points "
            f"of up to {result.runs:,} runs."
        )
    found = result.emulator
    runs = f"{result.evaluations:,} runs in {found['waves']} wave{'s' * (found['waves'] != 1)}"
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
        "estimate": number(estimate),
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
        row["p"] = number(test["p_value"]) if test["p_value"] else f"< {least:.2g}"
    return row


def _moments(result: FitResult) -> Section:
    moments, moved = result.moments, result.sensitivities
    rows = [
        [
            name,
            *map(number, (each["observed"], each["simulated"])),
            "" if each["z"] is None else f"{each['z']:.2f}",
            *(f"{by_moment[name]:.2g}" for by_moment in moved.values()),
        ]
        for name, each in list(moments.items())[:_MOST_MOMENTS_SHOWN]
    ]
    test = result.j_test
    notes = [
        "z is the gap in standard errors. Each further column is how far that estimate would move "
        "if the observed moment were one standard error higher.",
        "There is no J test, since the model is exactly identified."
        if test["p_value"] is None
        else f"J = {number(test['statistic'])} on {test['degrees_of_freedom']} degrees of freedom, "
        f"p = {number(test['p_value'])}"
        + (", by simulation." if test.get("null") == "simulated" else "."),
    ]
    if len(moments) > len(rows):
        notes.append(f"The table moment_fits has all {len(moments)} moments.")
    return Section("Moments", ["moment", "observed", "simulated", "z", *moved], rows, notes)
