"""A posterior's answer, for a reader."""

from typing import Any

from abmfit.display.sections import Section, number, span

Answer = dict[str, Any]
_MOST_ROWS = 24


def posterior_sections(answer: Answer) -> list[Section]:
    interval, with_chains = f"{100 * answer['level']:g}% interval", bool(answer["r_hat"])
    rows = [
        [
            name,
            *(number(answer[key][name]) for key in ("mean", "std", "median")),
            span(answer["intervals"][name]),
            f"{answer['effective_size'][name]:,.0f}",
            *([f"{answer['r_hat'][name]:.3f}"] if with_chains else []),
        ]
        for name in answer["mean"]
    ]
    notes = [f"{answer['size']:,} draws by {answer['method']}."]
    notes += (
        [f"They lie within a scaled distance of {answer['tolerance']:.3g}."]
        if "tolerance" in answer
        else []
    )
    notes += [f"{answer['acceptance']:.2%} were accepted."] if "acceptance" in answer else []
    notes = [" ".join(notes)] + [
        f"{name}: " + ", ".join(f"{choice} {share:.0%}" for choice, share in shares.items())
        for name, shares in answer["probabilities"].items()
    ]
    columns = [
        "parameter",
        "mean",
        "std",
        "median",
        interval,
        "effective draws",
        *["R-hat"] * with_chains,
    ]
    checks = [
        [name, number(row["observed"]), span([row["low"], row["high"]]), number(row["p_value"])]
        for name, row in list(answer["checks"].items())[:_MOST_ROWS]
    ]
    sections = [
        Section("Posterior", columns, rows, notes),
        Section("Predictive checks", ["moment", "observed", "95% of runs", "p"], checks),
    ]
    if ahead := answer.get("forecast"):
        rows = [
            [row["output"], str(row["ahead"]), number(row["mean"]), span([row["low"], row["high"]])]
            for row in ahead
        ]
        rest = ["The table forecasts has the rest."] * (len(rows) > _MOST_ROWS)
        sections.append(
            Section(
                "Forecast", ["output", "periods ahead", "mean", interval], rows[:_MOST_ROWS], rest
            )
        )
    return sections
