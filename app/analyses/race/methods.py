"""How models were compared, in the words of a paper's methods section."""

from abmfit.analyses import wording
from abmfit.analyses.race.result import RaceResult
from abmfit.kernels.phrases import some
from abmfit.report.citations import Methods


def write_methods(result: RaceResult, methods: Methods) -> None:
    rivals = some(list(result._study["race"]["rivals"]))
    methods.say(
        f"We compared {wording.the_model(result)} with the competing {rivals}, on {wording.the_data(result)}."
    )
    if result.ranking:
        methods.say(
            f"The groups were dealt at random into {result.folds} folds. Each model was fitted without "
            f"each fold and scored on it with new seeds{methods.cite('zosh2025')}, under one loss. Gaps in "
            "the held-out loss were tested by a t test at 5%, paired by fold."
        )
    if hasattr(result, "probabilities"):
        methods.say(
            "Posterior model probabilities, under equal prior odds, come from a logistic regression "
            "that tells the models' runs apart by their summaries."
        )
