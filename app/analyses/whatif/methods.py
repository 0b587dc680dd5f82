"""How scenarios were run, in the words of a paper's methods section."""

from abmfit.analyses import wording
from abmfit.analyses.whatif.result import WhatifResult
from abmfit.analyses.whatif.tables import SOURCES, aim
from abmfit.kernels.phrases import counted, some
from abmfit.report.citations import Methods
from abmfit.report.sections import assignments, percent


def write_methods(result: WhatifResult, methods: Methods) -> None:
    named = [f"{name} ({assignments(changes)})" for name, changes in result.scenarios.items()]
    methods.say(
        f"We ran {wording.the_model(result)} under {some(['the baseline', *named])}, with "
        "common random numbers.",
        wording.about_the_runs(result),
    )
    runs, intervals = counted(result.runs, "run"), f"The {percent(result.level)} intervals"
    if source := SOURCES.get(result.uncertainty):
        methods.say(
            f"The parameters took the values of {result.draws:,} {source}, with {runs} at each. "
            f"{intervals} thus carry their uncertainty, but take the model as right and the parameters "
            "as unmoved by the change."
        )
    else:
        methods.say(f"{intervals} show only the simulation noise of {runs} at fixed parameters.")
    if result.policy:
        methods.say(
            f"We searched {result.evaluations:,} values of {some(list(result.policy))} to "
            f"{aim(result)}, by {wording.the_search(result, methods)}, and ran the best again on new seeds."
        )
