"""The answer of a sensitivity analysis, for a reader."""

from typing import Any

from abmfit.display.sections import Section, number, span

_LAYOUTS = {
    "sobol": (
        "Sobol indices",
        {
            "first_order": "first order",
            "first_order_interval": "95% interval",
            "total_order": "total",
            "total_order_interval": "95% interval",
        },
    ),
    "morris": (
        "Morris screening",
        {
            "mu_star": "mean absolute effect",
            "mu_star_interval": "95% interval",
            "mu": "mean",
            "sigma": "std",
        },
    ),
    "local": (
        "Elasticities",
        {"elasticity": "elasticity", "elasticity_error": "error", "slope": "slope"},
    ),
    "metamodel": (
        "Metamodel",
        {"coefficient": "coefficient", "standard_error": "standard error", "p_value": "p"},
    ),
}


def _cell(value: Any) -> str:
    return span(value) if isinstance(value, list) else number(value)


def _table(
    title: str, heading: str, answer: dict[str, Any], columns: dict[str, str], summary: str
) -> Section:
    names = answer[next(iter(columns))][summary]
    rows = [[name, *(_cell(answer[key][summary][name]) for key in columns)] for name in names]
    return Section(f"{title}: {summary}", [heading, *columns.values()], rows)


def sections(answer: dict[str, Any]) -> list[Section]:
    method, found = answer["method"], []
    if method == "filtering":
        rows = [
            [name, number(each), number(answer["p_value"][name])]
            for name, each in answer["distance"].items()
        ]
        note = f"{answer['critical']:,} points lie in the critical region."
        found.append(Section("Monte Carlo filtering", ["parameter", "distance", "p"], rows, [note]))
    elif method in _LAYOUTS:
        title, columns = _LAYOUTS[method]
        for summary in answer["summaries"]:
            found.append(
                _table(
                    title,
                    "term" if method == "metamodel" else "parameter",
                    answer,
                    columns,
                    summary,
                )
            )
            if method == "metamodel" and summary in answer["elasticity"]:
                found.append(
                    _table("Its elasticities", "parameter", answer, _LAYOUTS["local"][1], summary)
                )

    overall = {
        "adjusted_r_squared": "adjusted R²",
        "cross_validated_error": "cross-validated error",
        "cross_validated_r_squared": "R²",
        "coverage": "within 95% interval",
        "level": "at the base point",
        "noise_share": "seed noise, as a share of variance",
    }
    keys = [key for key in overall if key in answer]
    rows = [[name, *(number(answer[key][name]) for key in keys)] for name in answer["summaries"]]
    notes = [f"{answer['runs']:,} runs at each of {answer['points']:,} points."]
    if "at" in answer:
        notes.append(
            f"The base point is {', '.join(f'{k} = {number(v)}' for k, v in answer['at'].items())}."
        )
    return [*found, Section("Summaries", ["summary", *map(overall.__getitem__, keys)], rows, notes)]
