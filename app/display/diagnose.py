"""A diagnosis, for a reader."""

from typing import Any

from abmfit.display.sections import Section, number

Answer = dict[str, Any]
_WORDS = {True: "yes", False: "no", None: "not tested"}


def sections(answer: Answer) -> list[Section]:
    every = [_tests(answer), _scan(answer), _observed(answer), _unit_roots(answer), _shapes(answer)]
    return [each for each in every if each.rows]


def _tests(answer: Answer) -> Section:
    rows, notes = [], []
    for name in answer["stationary"]:
        found = answer["findings"].get(name, {})
        row = [name]
        for key, test in (("stationary", "stationarity"), ("ergodic", "ergodicity")):
            row += [
                _WORDS[answer[key][name]],
                f"{found[f'{test}_rejections']:.0%}" if found else "",
            ]
        rows.append([*row, "" if found.get("burn_in") is None else f"{found['burn_in']:,}"])
        notes += [
            f"{name} has a transient equilibrium at {number(each['level'])}, "
            f"in periods {each['first']:,} to {each['last']:,}."
            for each in found.get("transient_equilibria", ())
        ]
    for reason in dict.fromkeys(answer["not_tested"].values()):
        names = [name for name, its in answer["not_tested"].items() if its == reason]
        notes.append(f"Not tested, for {', '.join(names)}: {reason}.")
    if answer["findings"]:
        notes.append(
            f"Each test ran on {answer['tests']} runs of {answer['length']:,} periods. "
            "About 5% reject by chance."
        )
    at = ", ".join(f"{name} = {number(value)}" for name, value in answer["at"].items())
    columns = ["summary", "stationary", "rejected", "ergodic", "rejected", "burn-in"]
    return Section("Runs tests" + (f" at {at}" if at else ""), columns, rows, notes)


def _scan(answer: Answer) -> Section:
    scans = {name: each["scan"] for name, each in answer["findings"].items()}
    windows = [f"{each['window']:,}" for each in next(iter(scans.values()), [])]
    rows = [[name, *(f"{each['rejections']:.0%}" for each in scan)] for name, scan in scans.items()]
    note = "The longest decides. Rejections that fade as windows grow are only persistence."
    return Section("Stationarity rejected, by window length", ["summary", *windows], rows, [note])


def _observed(answer: Answer) -> Section:
    rows = [
        [name, _WORDS[each["stationary"]], str(each["runs"]), number(each["p_value"])]
        for name, each in answer["observed"].items()
    ]
    note = "One test each, on 20 windows of the longest block. Short windows can reject a persistent series."
    return Section("The data", ["summary", "stationary", "runs", "p"], rows, [note])


def _unit_roots(answer: Answer) -> Section:
    rows = [
        [
            source,
            name,
            *(number(each[key]) for key in ("adf", "adf_p_value", "kpss", "kpss_p_value")),
        ]
        for source, by_series in answer["unit_roots"].items()
        for name, each in by_series.items()
    ]
    note = (
        "A stationary series has a small p for ADF, and a large one for KPSS, which stops at 0.1."
    )
    return Section("Unit roots", ["of", "series", "ADF", "p", "KPSS", "p"], rows, [note])


def _shapes(answer: Answer) -> Section:
    keys = ("direction", "curvature", "convexity_index", "linearity_p_value", "bias", "transform")
    rows = [
        [name, parameter, *("" if shape[key] is None else number(shape[key]) for key in keys)]
        for name, by_parameter in answer["moment_functions"].items()
        for parameter, shape in by_parameter.items()
    ]
    note = (
        "A moment identifies a parameter only if it moves one way with it. A bent one biases the "
        "estimate in small samples; the transform of the moment straightens it."
    )
    columns = ["summary", "parameter", "moves", "shape", "index", "p", "bias", "transform"]
    return Section("Moment functions", columns, rows, [note])
