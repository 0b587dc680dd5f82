"""The list of analyses. The command line, the schema, jobs and `load` all read it.

Each has a folder here, whose docstring is its command's help. Nothing heavy is imported until
one is asked for by name.
"""

ANALYSES = {
    "fit": "abmfit.analyses.fit.run:Fit",
    "sweep": "abmfit.analyses.sweep.run:Sweep",
    "sensitivity": "abmfit.analyses.sensitivity.run:Sensitivity",
    "diagnose": "abmfit.analyses.diagnose.run:Diagnose",
    "validate": "abmfit.analyses.validate.run:Validate",
    "race": "abmfit.analyses.race.run:Race",
    "whatif": "abmfit.analyses.whatif.run:Whatif",
    "posterior": "abmfit.analyses.posterior.run:Posterior",
    "simulate": "abmfit.analyses.simulate.run:Simulate",
}
