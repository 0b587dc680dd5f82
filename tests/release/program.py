"""A user's program for abmfit 0.1.0, on simulated data. Run it in an empty folder.

Never edit it: it must work as it stands in every later release. It holds values for seeded runs, and
for estimates under a named search and weights. Of the rest it holds only keys and types.
"""

import contextlib
import io
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import scipy.stats

import abmfit
import abmfit.cluster.local  # 0.1.0 does not reach it from a bare `import abmfit`
from abmfit import lanes

MODEL = """
def drift(rng, rho=0.5, level=1.0, sigma=1.0, length=30):
    values, gap = [], 0.0
    for shock in rng.standard_normal(length):
        gap = rho * gap + sigma * shock
        values.append(level + gap)
    return {"y": values}


def fragile(rng, rho, length=30):
    if rho > 0.7:
        raise ValueError("the market collapsed")
    return drift(rng, rho, length=length)
"""

STUDY = """
seed = 7
runs = 4
summary = ["mean", "std", "autocorrelation(1)"]

[model]
use = "model.py:drift"

[parameters]
rho = { low = 0, high = 0.9 }
level = { low = 0, high = 2 }

[data]
value = "y"
block = "town"
time = "month"

[fit]
weights = "identity"

[search]
method = "ga"
evaluations = 30

[bootstrap]
resamples = 3

[sweep]
design = "grid"
levels = 2

[sensitivity]
method = "metamodel"
points = 8
degree = 1

[diagnose]
length = 200
tests = 20
points = 0

[validate]
truth = { rho = 0.5, level = 1.0 }
fits = 4
skip = ["coverage", "sizes", "own_seed", "comparison", "landscape"]

[race]
folds = 2
rivals.flat = { model = "model.py:drift", parameters = { level = { low = 0, high = 2 } } }

[whatif]
at = { rho = 0.5, level = 1.0 }
scenarios = { calm = { sigma = 0.5 } }

[posterior]
method = "rejection"
draws = 60
keep = 20
adjust = false

[simulate]
at = { rho = 0.5, level = 1.0 }
blocks = 4
length = 30
"""

HERE = {"executor": "threads", "workers": 1, "progress": False, "report": False}
RHO = {"rho": (0, 0.9)}
MOMENTS = ["mean", "std", "autocorrelation(1)"]
ESTIMATES = {"rho": 0.421659431379, "level": 0.90904592456}


def same(found, expected, rtol=1e-9):
    if isinstance(found, dict):
        assert found.keys() == expected.keys(), found
        found, expected = [found[key] for key in expected], list(expected.values())
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=rtol, atol=1e-12)


def has(thing, names):
    missing = set(names.split()) - set(thing)
    assert not missing, missing


def answers(result, names):
    """What every result offers, and these keys of its own."""
    answer = result.to_dict()
    has(answer, f"analysis simulations warnings folder {names}")
    assert all(hasattr(result, name) for name in names.split())
    assert isinstance(result.simulations, int) and isinstance(result.warnings, list)
    assert isinstance(result.summary(), str) and isinstance(result.folder, str)
    has(result.manifest, "format analysis study versions fingerprint fingerprints")
    assert all(isinstance(result.table(name), pd.DataFrame) for name in result.tables)
    assert abmfit.load(result.folder).to_dict() == json.loads(json.dumps(answer))


def raises(kind, call, *arguments, **keywords):
    try:
        call(*arguments, **keywords)
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


def command(line, *more, code=0):
    """`python -m abmfit`, in this process, since each new one takes seconds to start."""
    before, sys.argv = sys.argv, ["abmfit", *line.split(), *more]
    printed, ended = io.StringIO(), 0
    try:
        with contextlib.redirect_stdout(printed):
            runpy.run_module("abmfit", run_name="__main__")
    except SystemExit as leaving:
        ended = leaving.code or 0
    finally:
        sys.argv = before
    assert ended == code, (line, ended)
    return printed.getvalue()


def walk(rng, rho=0.5, level=1.0, length=30):
    values, gap = np.empty(length), 0.0
    for period in range(length):
        gap = rho * gap + rng.standard_normal()
        values[period] = level + gap
    return values


@abmfit.in_lanes
def herd(rng, rho, agents: int = 4, length=10):
    buys, share = lanes.zeros(agents), lanes.empty(length)
    for period in range(length):
        total = 0.0
        for agent in range(agents):
            copied = buys[rng.integers(agents)]
            buys[agent] = lanes.where(rng.random() < rho, copied, rng.normal(0.0, 1.0))
            total += lanes.sqrt(lanes.maximum(buys[agent], 0.0))
        share[period] = total / agents
    return share


def collapses(rng, rho):
    if rho > 0.7:
        raise ValueError("the market collapsed")
    return rng.random(5)


def spread(series):
    return {"spread": np.ptp(series), "middle": np.median(series)}


def largest_gap(simulated, observed):
    return float(np.abs(simulated - observed).max())


def midrange(summaries):
    return (summaries.min(axis=0) + summaries.max(axis=0)) / 2


def simulated_data():
    result = abmfit.simulate("study.toml", out="simulated", **HERE)
    answers(result, "truth rows columns")
    assert result.truth == {"rho": 0.5, "level": 1.0} and result.rows == len(result.data) == 120
    same(result.data.y[[0, 1, 119]], [0.60424705973, 0.434099433942, 2.68966727003])
    result.data[["town", "month", "y"]].to_csv("towns.csv", index=False)
    return result.data


def fits(frame):
    result = abmfit.fit(
        "study.toml", data=frame, fit={"checks": ["skewness"]}, out=Path("fit"), **HERE
    )
    answers(
        result,
        "estimates intervals searched loss fresh_loss evaluations stopped runs not_identified "
        "j_test standard_errors moments sensitivities bootstrap checks verdict data",
    )
    same(result.estimates, ESTIMATES)
    same(result.loss, 0.00276640156554)
    assert result.searched == {"rho": [0, 0.9], "level": [0, 2]} and result.runs == 4
    assert result.stopped in ("budget", "converged", "exhausted") and result.evaluations <= 30
    low, high = result.intervals["rho"]
    assert low <= high and isinstance(result.fresh_loss, float)
    assert result.verdict["kind"] in ("estimate", "calibration", "not tested")
    assert isinstance(result.verdict["reasons"], list)
    has(result.data, "source rows blocks missing notes")
    has(result.j_test, "statistic degrees_of_freedom p_value covariance")
    has(result.moments["mean"], "observed simulated standard_error z")
    has(result.checks["skewness"], "observed mean median low high p_value")
    has(result.bootstrap, "method resamples block_length level interval alternative agreement")
    has(result.bootstrap["tests"]["rho"], "null p_value significant")
    assert list(result.ci().index) == ["rho", "level"]
    has(
        result.ci(),
        "estimate low high percentile_low percentile_high basic_low basic_high searched_low "
        "searched_high standard_error null p_value significant",
    )
    has(
        result.tables, "standard_errors j_tests moment_fits sensitivities verdicts checks intervals"
    )
    has(result.table("evaluations"), "stage fit step point generation rho level loss")
    has(result.table("estimates"), "fit rho level loss evaluations simulations failed stopped")
    has(result.table("finalists"), "point rho level loss fresh_loss noise_of_gap simulations")
    has(result.table("moments"), "summary block period weight observed simulated low high")
    assert len(result.table("estimates", "bootstrap")) == 3
    assert len(result.table(name="estimates", stage="fit")) == 1
    assert len(pd.read_parquet("fit/evaluations")) == len(result.table("evaluations"))
    same(result.to_optuna().best_params, ESTIMATES)
    assert not hasattr(result, "winner") and not hasattr(result, "forecast")

    has(result.plots, "moments loss landscape search bootstrap checks")
    figure = result.plot(name="moments")
    figure.axes[0].set_ylabel("Mine")
    figure.savefig("figure.svg")
    for ending in ("tex", "md", "csv"):
        result.export(file=f"answer.{ending}")
        assert "rho" in Path(f"answer.{ending}").read_text(encoding="utf-8")
    assert "<table" in result._repr_html_()
    assert not Path("fit/report.html").exists()

    plain = abmfit.fit(study=Path("study.toml"), data="towns.csv", bootstrap=None, **HERE)
    same(plain.estimates, ESTIMATES)
    assert not hasattr(plain, "bootstrap") and getattr(plain, "checks", None) is None
    assert "bootstrap" not in plain.to_dict() and "intervals" not in plain.tables
    assert Path(plain.folder).parent.name == "abmfit-results"
    has(plain.ci(), "estimate low high standard_error")


def fits_from_objects(frame):
    study = {
        "model": walk,
        "parameters": {"rho": (0, 0.9), "level": {"low": 0, "high": 2}},
        "data": {"frame": frame, "value": "y", "block": "town", "time": "month"},
        "summary": MOMENTS,
        "runs": 3,
        "seed": 2,
        "fit": {"weights": "identity"},
    }

    def estimates(method, **keywords):
        search = {"method": method, "evaluations": 24}
        return abmfit.fit(study, search=search, **keywords, **HERE).estimates

    same(estimates("plain_ga"), {"rho": 0.105505318023, "level": 1.07101566996})
    same(estimates("pso"), {"rho": 0.275404886096, "level": 0.925092598})
    same(estimates("nelder_mead"), {"rho": 0.34628323718, "level": 0.93882751489})
    same(estimates("shrinking_grid"), {"rho": 0.3375, "level": 1.0})
    same(estimates("surrogate"), {"rho": 0.351720295051, "level": 0.93436260859}, rtol=1e-6)
    same(
        estimates(optuna.samplers.RandomSampler()), {"rho": 0.199834969616, "level": 0.84809754071}
    )
    same(
        estimates("ga", fit={"weights": {"std": 3}, "distance": "absolute"}),
        {"rho": 0.059802650395, "level": 0.94758399407},
    )
    own = {"distance": largest_gap, "aggregate": midrange}
    same(
        estimates("ga", summary=["mean", spread], fit=own),
        {"rho": 0.595829868128, "level": 0.83038845074},
    )

    one_series = {"model": "ar1", "parameters": RHO, "summary": MOMENTS, "runs": 5, "seed": 3}
    search = {"method": "ga", "evaluations": 40}
    series = frame.y.to_numpy() - 1
    for weights, expected in (
        ("diagonal", 0.314578705228),
        ("optimal", 0.331733042443),
        ("two_step", 0.310714721806),
    ):
        found = abmfit.fit(
            **one_series, data=series, fit={"weights": weights}, search=search, **HERE
        )
        same(found.estimates["rho"], expected, rtol=1e-6)
    targets = {"weights": "identity", "targets": {"std": 1.2, "autocorrelation(1)": 0.5}}
    one_series |= {"summary": MOMENTS[1:], "settings": {"length": 100}}
    found = abmfit.fit(**one_series, fit=targets, search=search, **HERE)
    same(found.estimates["rho"], 0.554898570625, rtol=1e-6)

    # With every default left to the release, only the keys are fixed.
    found = abmfit.fit(model="ar1", parameters=RHO, data=series, search={"evaluations": 10})
    answers(found, "estimates intervals loss verdict")


def swept(model, **keywords):
    keys = {"parameters": RHO, "summary": "mean", "runs": 2, "seed": 4, **HERE, **keywords}
    return abmfit.sweep(model=model, sweep={"design": "grid", "points": 2}, **keys)


def sweeps():
    result = abmfit.sweep(
        "study.toml",
        settings={"length": 12},
        burn_in=2,
        transform="abs",
        sweep={"series": True, "facts": {"mean": {"low": 1}}},
        # None of these bears on a sweep.
        search={"method": "pso"},
        bootstrap={"resamples": 5},
        fit={"weights": "diagonal"},
        posterior={"keep": 10},
        simulate={"length": 5},
        address=None,
        **HERE,
    )
    answers(result, "design points runs summaries facts")
    assert result.points == len(result.means) == 4
    assert result.to_dict()["runs"] == len(result.runs) == 16
    has(result.runs, "point replication seed rho level mean std")
    has(result.means, "point rho level runs failed mean mean_error")
    has(result.facts, "consistent ranges shares borderline")
    has(result.table("series"), "point replication block period unit y")
    assert result.runs.seed[:2].tolist() == [4598618896212781270, 4351771099514196239]
    same(result.means["mean"], [0.784540195906, 1.93588388503, 2.84942329586, 2.80105323588])

    plain = swept(walk)
    same(plain.runs["mean"], [0.972907944223, 1.30392708829, 0.853356750465, 3.23184155101])
    assert not hasattr(plain, "facts")
    compiled = abmfit.compiled(walk)
    same(swept(compiled, workers=2).runs["mean"], plain.runs["mean"])
    same(compiled(np.random.default_rng(1), 0.5), walk(np.random.default_rng(1), 0.5))
    same(
        swept(herd).runs["mean"],
        [0.343292827904, 0.491492339969, 0.05584654212, 0.117004314065],
        rtol=1e-6,
    )
    same(
        swept("ar1", settings={"length": 20}).runs["mean"],
        [-0.182408365235, 0.0801959462464, -2.128181687, 1.89705099463],
        rtol=1e-6,
    )
    has(
        dir(lanes),
        "where minimum maximum any_lane sqrt floor log exp integer single double zeros empty full swap",
    )

    with abmfit.cluster.local.local_ray():
        on_ray = swept(walk, executor="ray", out="on_ray")
    same(on_ray.runs["mean"], plain.runs["mean"])


def failures():
    result = swept(collapses)
    has(result.table("failures"), "fit point replication seed rho reason")
    assert result.means.failed.tolist() == [0, 2]
    replayed = result.replay(0, model=collapses)
    assert replayed.point == {"rho": 0.9} and replayed.seed == result.table("failures").seed[0]
    assert all("collapsed" in it for it in (replayed.recorded, replayed.reason, replayed.detail))
    assert isinstance(replayed.warnings, list)

    error = raises(abmfit.RunError, swept, collapses, parameters={"rho": (0.8, 0.9)})
    assert isinstance(error, RuntimeError)
    assert isinstance(raises(abmfit.InputError, swept, "no_such_model"), ValueError)
    raises(abmfit.InputError, swept, walk, no_such_key=1)
    raises(abmfit.InputError, swept, walk, out="fit")
    raises(abmfit.InputError, abmfit.fit, "no_such_study.toml")
    raises(abmfit.InputError, abmfit.load, folder="no_such_folder")
    raises(abmfit.InputError, result.table, "no_such_table")
    raises(abmfit.InputError, result.plot, "no_such_plot")


def sensitivities():
    result = abmfit.sensitivity("study.toml", **HERE)
    answers(result, "method points left_out coefficient standard_error elasticity noise_share")
    same(result.table("runs")["mean"][:2], [1.39840616402, 1.59686798899])
    points = [{"rho": 0.2, "level": 1.0}, {"rho": 0.4, "level": 1.5}]
    predicted = abmfit.load(result.folder).predict(points)
    has(predicted, "rho level mean std")
    same(result.predict(pd.DataFrame(points))["mean"], predicted["mean"])
    same(result.predict(points=points[0])["mean"], predicted["mean"][:1])

    study = {"model": walk, "parameters": {**RHO, "level": (0, 2)}, "summary": "mean", "runs": 2}
    sobol = abmfit.sensitivity(study, sensitivity={"method": "sobol", "points": 4}, **HERE)
    has(sobol.first_order["mean"], "rho level")
    has(sobol.total_order["mean"], "rho level")
    assert not hasattr(sobol, "mu_star")
    morris = abmfit.sensitivity(study, sensitivity={"method": "morris", "points": 4}, **HERE)
    has(morris.mu_star["mean"], "rho level")
    local = abmfit.sensitivity(study, sensitivity={"method": "local", "at": {"rho": 0.3}}, **HERE)
    has(local.table("local"), "summary parameter at level slope elasticity slope_error")


def judgements(frame):
    result = abmfit.diagnose("study.toml", diagnose={"points": 5}, **HERE)
    answers(result, "at stationary ergodic not_tested findings unit_roots moment_functions")
    assert {result.stationary["mean"], result.ergodic["mean"]} <= {True, False, None}
    has(result.findings["mean"], "scan burn_in transient_equilibria")
    has(
        result.moment_functions["mean"]["level"],
        "direction curvature convexity_index linearity_p_value bias transform",
    )

    small = {"runs": 2, "search": {"method": "grid", "evaluations": 9}}
    result = abmfit.validate("study.toml", data=frame, **small, **HERE)
    answers(result, "truth estimates intervals bias corrected noise bias_on_one_data_set advice")
    same(result.estimates, {"rho": 0.45, "level": 1.0})
    assert isinstance(result.advice, list)

    rivals = {"mine": {"model": walk, "parameters": {"level": (3, 4)}}}
    result = abmfit.race("study.toml", data=frame, race={"rivals": rivals}, **small, **HERE)
    answers(result, "winner ranking folds")
    assert result.winner == "study" and result.ranking[1]["model"] == "mine"
    has(result.ranking[1], "model loss gap standard_error within_noise")


def futures(frame):
    result = abmfit.whatif("study.toml", **HERE)
    answers(result, "outcomes policy uncertainty")
    assert result.uncertainty == "none"
    same(
        [result.outcomes[name]["std"]["mean"] for name in ("baseline", "calm")],
        [1.1018117849, 0.550905892451],
    )
    has(
        result.outcomes["calm"]["std"],
        "mean error low high band_low band_high change change_error change_low change_high",
    )
    policy = {"at": "fit", "policy": {"sigma": (0.5, 2)}, "goal": {"minimise": "std"}}
    grid = {"method": "grid", "evaluations": 3}
    result = abmfit.whatif("study.toml", whatif=policy, search=grid, **HERE)
    assert result.uncertainty == "bootstrap" and result.policy == {"sigma": 0.5}

    priors = {
        "rho": {"low": 0, "high": 0.9, "prior": "beta(2, 2)"},
        "level": {"low": 0, "high": 2, "prior": scipy.stats.norm(1, 1)},
    }
    result = abmfit.posterior("study.toml", data=frame, parameters=priors, **HERE)
    answers(result, "method mean std median intervals effective_size r_hat checks level")
    same(result.mean, {"rho": 0.303372399562, "level": 1.08175698944})
    has(result.draws, "rho level weight")
    assert len(result.draws) == 20 and not hasattr(result, "forecast")
    has(result.to_arviz().posterior.data_vars, "rho level")


def reports():
    # `report=True` overrides the environment.
    result = abmfit.simulate("study.toml", simulate={"blocks": 1}, **{**HERE, "report": True})
    page = Path(result.folder, "report.html")
    page.unlink()
    assert Path(result.report()).samefile(page)
    result.export("report.html")
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    return result.folder


def command_line(reported):
    shown = subprocess.run(
        [sys.executable, "-m", "abmfit", "--version"], capture_output=True, text=True, check=True
    )
    assert abmfit.__version__ in shown.stdout

    flags = "--executor threads --workers 1 --no-report"
    answer = json.loads(command(f"fit study.toml --data simulated --out cli {flags} --json"))
    same(answer["estimates"], ESTIMATES)
    assert answer == abmfit.load("cli").to_dict() and not Path("cli/report.html").exists()
    assert "rho" in command(f"fit study.toml --data simulated --out cli {flags}")
    Path("quick.toml").write_text(
        STUDY.replace('"ga"\nevaluations = 30', '"grid"\nevaluations = 4')
    )
    for name in ("sweep", "sensitivity", "diagnose", "whatif", "race", "posterior", "validate"):
        data = "--data towns.csv" if name in ("race", "posterior") else ""
        assert json.loads(command(f"{name} quick.toml {data} {flags} --json"))["analysis"] == name
    command("simulate study.toml --out again --executor threads --report")
    assert Path("again/report.html").is_file()
    command("fit no_such_study.toml", code=2)

    count = "select count(*) as n from estimates where stage = 'bootstrap'"
    assert json.loads(command("query cli --json", count)) == [{"n": 3}]
    assert command("query cli --csv", count).split() == ["n", "3"]
    assert "3" in command("query cli", count)
    command("report --export cli.tex --export cli.md --plots figures", reported)
    assert Path("cli.tex").is_file() and Path("cli.md").is_file()
    assert {file.suffix for file in Path("figures").iterdir()} >= {".svg", ".pdf"}

    fragile = '[model]\nuse = "model.py:fragile"\n[parameters]\nrho = { choices = [0.1, 0.8] }\n'
    Path("fragile.toml").write_text(f"runs = 2\n{fragile}")
    command(f"sweep fragile.toml --out fragile {flags}")
    assert "the market collapsed" in command("replay fragile 1", code=1)
    Path("fragile.toml").write_text(fragile.replace("0.1", "0.9"))
    command(f"sweep fragile.toml {flags}", code=1)

    has(json.loads(command("check study.toml --data towns.csv --json")), "model forecasts warnings")
    has(json.loads(command("schema"))["properties"], "model parameters data fit search bootstrap")
    assert "rho" in command("models ar1")
    assert all(name in command("init") for name in ("function", "mesa", "compiled", "lanes"))
    command("init function example")
    assert Path("example/study.toml").is_file()

    # These need a cluster, so they are only asked for their flags.
    for name, offered in {
        "fit": "--address",
        "submit": "--address --data --out --workers --pip --json",
        "status": "--address --json",
        "logs": "--address --follow",
        "stop": "--address",
        "fetch": "--address --out --json",
        "replay": "--data",
        "cluster up": "--workers --cpus --port",
        "cluster status": "",
        "cluster down": "",
    }.items():
        shown = command(f"{name} --help")
        assert all(flag in shown for flag in offered.split()), name


def main():
    os.environ["ABMFIT_REPORT"] = "0"
    Path("model.py").write_text(MODEL)
    Path("study.toml").write_text(STUDY)
    frame = simulated_data()
    fits(frame)
    fits_from_objects(frame)
    sweeps()
    failures()
    sensitivities()
    judgements(frame)
    futures(frame)
    command_line(reports())
    print("Done")


if __name__ == "__main__":
    main()
