"""The answer of `abmfit sweep`, for a reader."""

from abmfit.analyses.sweep.result import Facts, SweepResult
from abmfit.report.sections import Section, number, span
from abmfit.sweeps.designs.facts import ERRORS_OF_DOUBT


def sections(result: SweepResult) -> list[Section]:
    rows = [
        [name, span([each["lowest"], each["highest"]]), number(each["largest_error"])]
        for name, each in result.summaries.items()
    ]
    design = result.design.replace("_", " ")
    note = f"{result.total_runs:,} runs at {result.points:,} points ({design} design)."
    means = Section(
        "Sweep", ["summary", "means of points", "largest Monte Carlo error"], rows, [note]
    )
    return [means, *(_about_facts(result.facts, result.points) if hasattr(result, "facts") else ())]


def _about_facts(facts: Facts, points: int) -> list[Section]:
    notes = [
        f"{facts['consistent']:,} of {points:,} points are consistent with all the facts."
        if facts["consistent"]
        else "No point is consistent with all the facts. Widen the ranges, add points, or doubt the model."
    ]
    if facts["borderline"]:
        notes.append(
            f"Points within {ERRORS_OF_DOUBT} Monte Carlo errors of the other verdict: "
            f"{facts['borderline']:,}. More runs would settle them."
        )
    shares = [[name, f"{share:.1%}"] for name, share in facts["shares"].items()]
    ranges = [[name, ", ".join(map(number, each))] for name, each in facts["ranges"].items()]
    region = Section("Consistent region", ["parameter", "least and most, or choices"], ranges)
    sifting = Section(
        "Stylised facts", ["fact", "points that it alone lets through"], shares, notes
    )
    return [sifting, region] if ranges else [sifting]
