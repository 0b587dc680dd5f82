"""A fit's answer, for a reader."""

from typing import Any

from abmfit.display.sections import Section, number, span

Answer = dict[str, Any]
_STOPPED = {"budget": "used its budget", "converged": "converged", "exhausted": "ran out of points"}
_SIGNS = {"two-sided": "!=", "greater": ">", "less": "<"}
_RESAMPLES = {
    "blocks": "resamples of the blocks",
    "moving_block": "moving-block resamples, in stretches of {block_length}",
    "stationary": "stationary resamples, in stretches of {block_length} on average",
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


def fit_sections(answer: Answer) -> list[Section]:
    return [_verdict(answer["verdict"]), _estimates(answer), *_moments(answer), *_checks(answer)]


def _checks(answer: Answer) -> list[Section]:
    rows = [
        [name, f"{each['moments']:,} values", "", "", number(each["p_value"])]
        if each["moments"] > 1
        else [
            name,
            *(number(each[key]) for key in ("observed", "mean")),
            span([each["low"], each["high"]]),
            number(each["p_value"]),
        ]
        for name, each in answer.get("checks", {}).items()
    ]
    columns = ["summary", "observed", "simulated", "95% of runs", "p"]
    note = "A small p says that runs at the estimate seldom look like the data."
    return [Section("Checks of what was not fitted", columns, rows, [note])] if rows else []


def _verdict(verdict: Answer) -> Section:
    return Section(f"Verdict: {_VERDICTS[verdict['kind']]}", notes=verdict["reasons"])


def _estimates(answer: Answer) -> Section:
    bootstrap = answer.get("bootstrap")
    interval = f"{100 * bootstrap['level'] if bootstrap else 95:g}% interval"
    cells = [_row(answer, name, interval) for name in answer["estimates"]]
    order = ["parameter", "estimate", "standard error", interval, "searched", "test", "p"]
    columns = [name for name in order if any(name in row for row in cells)]
    notes = [
        f"Loss {number(answer['loss'])}, and {number(answer['fresh_loss'])} on fresh seeds. "
        f"The search {_STOPPED[answer['stopped']]} after {answer['evaluations']:,} points "
        f"of {answer['runs']:,} runs."
    ]
    if bootstrap:
        source = _RESAMPLES[bootstrap["method"]].format(**bootstrap)
        notes.append(
            f"{bootstrap['interval'].title()} intervals from {bootstrap['resamples']:,} {source}."
        )
    elif answer["intervals"]:
        notes.append(
            "Intervals are from the standard errors, which include the noise of simulation."
        )
    else:
        notes.append("For intervals, add [bootstrap] to the study.")
    return Section(
        "Estimates", columns, [[row.get(name, "") for name in columns] for row in cells], notes
    )


def _row(answer: Answer, name: str, interval: str) -> dict[str, str]:
    estimate, searched = answer["estimates"][name], answer["searched"][name]
    bootstrap = answer.get("bootstrap", {})
    is_choice = isinstance(estimate, str | bool)
    row = {
        "parameter": name,
        "estimate": number(estimate),
        "searched": ", ".join(map(str, searched)) if is_choice else span(searched),
    }
    if name in answer.get("standard_errors", {}):
        row["standard error"] = number(answer["standard_errors"][name])
    elif name in answer["not_identified"]:
        row["standard error"] = "not identified"
    if name in answer["intervals"]:
        row[interval] = span(answer["intervals"][name])
    if name in bootstrap.get("agreement", {}):
        row[interval] = f"in {bootstrap['agreement'][name]:.0%} of refits"
    if test := bootstrap.get("tests", {}).get(name):
        sign = _SIGNS[bootstrap["alternative"]]
        least = (2 if sign == "!=" else 1) / bootstrap["resamples"]
        row["test"] = f"{sign} {test['null']:g}"
        row["p"] = number(test["p_value"]) if test["p_value"] else f"< {least:.2g}"
    return row


def _moments(answer: Answer) -> list[Section]:
    if not (moments := answer.get("moments")):
        return []
    moved = answer["sensitivities"]
    rows = [
        [
            name,
            *(number(each[key]) for key in ("observed", "simulated")),
            "" if each["z"] is None else f"{each['z']:.2f}",
            *(f"{by_moment[name]:.2g}" for by_moment in moved.values()),
        ]
        for name, each in list(moments.items())[:_MOST_MOMENTS_SHOWN]
    ]
    test = answer["j_test"]
    notes = [
        "z is the gap in standard errors. Each further column is how far that estimate would move "
        "if the observed moment were one standard error higher.",
        "There is no J test, since no moments are to spare."
        if test["p_value"] is None
        else f"J = {number(test['statistic'])} on {test['degrees_of_freedom']} degrees of freedom, "
        f"p = {number(test['p_value'])}.",
    ]
    if len(moments) > len(rows):
        notes.append(f"The table moment_fits has all {len(moments)} moments.")
    return [Section("Moments", ["moment", "observed", "simulated", "z", *moved], rows, notes)]
