"""A validation's answer, for a reader."""

from typing import Any

from abmfit.display.sections import Section, number, span

Answer = dict[str, Any]


def _give_or_take(figures: dict[str, float], name: str) -> str:
    return f"{figures[name]:.3g} ± {figures[f'{name}_error']:.2g}"


def validate_sections(answer: Answer) -> list[Section]:
    builders = {
        "truth": _recovery,
        "bias": _bias,
        "noise": _noise,
        "coverage": _coverage,
        "sizes": _sizes,
    }
    found = [build(answer) for key, build in builders.items() if answer.get(key)]
    return [Section("Advice", notes=answer["advice"]), *found, _search(answer)]


def _recovery(answer: Answer) -> Section:
    intervals, choices = answer["intervals"], answer["choices_recovered"]
    rows = [
        [
            name,
            number(truth),
            number(answer["estimates"][name]),
            span(intervals[name]) if name in intervals else "",
        ]
        for name, truth in answer["truth"].items()
    ]
    notes = [
        f"{name} was recovered from {share:.0%} of fresh data sets."
        for name, share in choices.items()
    ]
    columns = ["parameter", "truth", "estimate", f"{100 * answer['level']:g}% interval"]
    return Section("Tests 1 and 2: one simulated data set", columns, rows, notes)


def _bias(answer: Answer) -> Section:
    rows = [
        [
            name,
            _give_or_take(each, "bias"),
            _give_or_take(answer["bias_on_one_data_set"][name], "bias"),
            _give_or_take(each, "rmse"),
            number(answer["corrected"][name]),
        ]
        for name, each in answer["bias"].items()
    ]
    columns = [
        "parameter",
        "on fresh data",
        "on the one data set",
        "root-mean-square error",
        "corrected estimate",
    ]
    return Section(
        "Test 3: bias",
        columns,
        rows,
        [f"From {answer['fits']} fits each, with Monte Carlo errors."],
    )


def _noise(answer: Answer) -> Section:
    widths, shares = ("width", "width_without_sampling"), ("sampling", "simulation", "search")
    rows = [
        [name, *(number(each[key]) for key in widths), *(f"{each[key]:.0%}" for key in shares)]
        for name, each in answer["noise"].items()
    ]
    columns = ["parameter", "interval's width", "without sampling", *shares]
    return Section(
        "Test 4: where the noise comes from",
        columns,
        rows,
        ["The last three are shares of the variance."],
    )


def _coverage(answer: Answer) -> Section:
    by_errors = answer["coverage_of_standard_errors"]
    rows = [
        [
            name,
            *(f"{each[key]:.0%}" for key in ("percentile", "basic")),
            f"{by_errors[name]:.0%}" if name in by_errors else "",
            f"{each['error']:.1%}",
        ]
        for name, each in answer["coverage"].items()
    ]
    columns = ["parameter", "percentile", "basic", "standard errors (95%)", "Monte Carlo error"]
    return Section(f"How often {100 * answer['level']:g}% intervals hold the truth", columns, rows)


def _sizes(answer: Answer) -> Section:
    rows = [
        [f"{row['size']:g}", *(_give_or_take(each, "rmse") for each in row["errors"].values())]
        for row in answer["sizes"]
    ]
    notes = [] if rows[1:] else ["The study fixes the sample's size, so no other was tried."]
    return Section(
        "Root-mean-square error by sample size", ["times the data", *answer["bias"]], rows, notes
    )


def _search(answer: Answer) -> Section:
    rows = [
        [
            row["search"],
            f"{row['runs']:,}",
            f"{row['budget']:,}",
            f"{row['simulations']:,.0f}",
            _give_or_take(row, "rmse"),
        ]
        for row in answer.get("comparison", [])
    ]
    notes = [f"{answer['missed_minimum']:.0%} of searches ended above the loss at the truth."]
    if own := answer.get("own_seed"):
        soon = (
            f", after a median of {own['median_evaluations']:,.0f} points" if own["found"] else ""
        )
        notes.append(f"With the data's own seed, {own['found']:.0%} found the truth{soon}.")
    return Section(
        "The search",
        ["search", "runs", "evaluations allowed", "simulations", "error over range"],
        rows,
        notes,
    )
