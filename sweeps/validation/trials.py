"""Each Monte Carlo test is one call of `fit_each`, with its own pairs."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from abmfit.kernels.errors import RunError
from abmfit.kernels.layout import Floats
from abmfit.kernels.seeds import derive
from abmfit.storage.data import Panel
from abmfit.storage.results import Tables
from abmfit.sweeps.estimation import Estimator
from abmfit.sweeps.estimation.refits import Pairs, fit_each
from abmfit.sweeps.inference.bootstrap import Bootstrap, BootstrapOptions, PseudoData, SameData
from abmfit.sweeps.inference.intervals import is_numeric, percentile_interval, searched_range
from abmfit.sweeps.space import Space
from abmfit.sweeps.validation import figures
from abmfit.sweeps.validation.options import ValidateOptions
from abmfit.sweeps.validation.pairs import OwnSeed, ResamplesOfEach, resized
from abmfit.sweeps.validation.truth import against_the_truth, when_found
from abmfit.sweeps.work import Work

ByParameter = dict[str, Any]


@dataclass
class Trials:
    work: Work
    estimator: Estimator
    data_sets: PseudoData
    options: ValidateOptions
    bootstrap: BootstrapOptions
    simulations: int = 0
    lost: int = 0
    """Fits that found no estimate."""
    _fresh: Tables = field(default_factory=dict)

    @property
    def _space(self) -> Space:
        return self.estimator.space

    @property
    def truth(self) -> dict[str, Any]:
        return self._space.as_dict(self.data_sets.point)

    def _fit(
        self,
        stage: str,
        pairs: Pairs,
        count: int,
        estimator: Estimator | None = None,
        **options: Any,
    ) -> Tables:
        label = stage.replace("_", " ").capitalize()
        tables = fit_each(
            self.work,
            estimator or self.estimator,
            pairs,
            count,
            stage,
            label,
            evaluations=False,
            **options,
        )
        counted = [
            rows["simulations"] for rows in tables.values() if "simulations" in rows.column_names
        ]
        self.simulations += sum(sum(column.to_pylist()) for column in counted)
        self.simulations += 0 if isinstance(pairs, SameData) or stage == "bootstrap" else count
        self.lost += tables["estimates"]["loss"].null_count
        if len(tables["estimates"].drop_null()) < 2:
            raise RunError(
                f"Nearly no fit of the stage {stage} found an estimate. See the table failures."
            )
        return tables

    def _by_parameter(self, describe: Callable[..., Any], *tables: Tables) -> ByParameter:
        """`describe(name, estimates, ...)` for each numeric parameter."""
        rows = [each["estimates"].drop_null() for each in tables]
        names = [column.name for column in self._space.columns if is_numeric(column)]
        return {
            name: describe(name, *(each[name].to_numpy().astype(float) for each in rows))
            for name in names
        }

    def _bias(self, tables: Tables) -> ByParameter:
        return self._by_parameter(lambda name, found: figures.bias(found, self.truth[name]), tables)

    def on_one_data_set(self, data: Panel, estimate: Floats, seed: int) -> dict[str, ByParameter]:
        """Tests 2 and 4, and test 3 as the paper has it."""
        count, level = self.options.fits, self.bootstrap.level
        bootstrap = Bootstrap.choose(self.estimator.simulator, data, self.bootstrap)
        resampled = self._fit(
            "bootstrap", bootstrap.pairs(estimate, count, derive(seed, "bootstrap")), count
        )
        self.simulations += count if bootstrap.method == "parametric" else 0
        reseeded = self._fit("new_seeds", SameData(data, derive(seed, "seeds")), count)
        same_runs = replace(self.estimator, runs_seed=seed)
        researched = self._fit(
            "new_searches", SameData(data, derive(seed, "searches")), count // 2, same_runs
        )
        return {
            "intervals": self._by_parameter(
                lambda _, found: percentile_interval(found, level), resampled
            ),
            "noise": self._by_parameter(
                lambda _, *found: figures.noise(*found, level=level),
                resampled,
                reseeded,
                researched,
            ),
            "bias_on_one_data_set": self._bias(reseeded),
        }

    def on_fresh_data_sets(self) -> dict[str, Any]:
        """Test 3 without any one sample's error, and what those fits say of the search and the moments."""
        afterwards = partial(against_the_truth, self.data_sets.point)
        tables = self._fresh = self._fit(
            "fresh_data", self.data_sets, self.options.fits, afterwards=afterwards
        )
        losses, rows = tables["truth_losses"], tables["estimates"].drop_null()
        errors = tables["standard_errors"].to_pylist() if "standard_errors" in tables else []
        by_moments = {
            name: [each for each in errors if each["parameter"] == name]
            for name in self._space.names
        }
        return {
            "bias": self._bias(tables),
            "correlations": figures.correlations(
                self._by_parameter(lambda _, found: found, tables)
            ),
            "choices_recovered": {
                column.name: rows[column.name].to_pylist().count(self.truth[column.name])
                / len(rows)
                for column in self._space.columns
                if not is_numeric(column)
            },
            "missed_minimum": figures.share_above(
                losses["loss"].to_numpy(), losses["loss_at_truth"].to_numpy()
            ),
            "flat": {
                name: np.mean([not each["identified"] for each in own])
                for name, own in by_moments.items()
                if own
            },
            "coverage_of_standard_errors": {
                name: np.mean([each["low"] <= self.truth[name] <= each["high"] for each in known])
                for name, own in by_moments.items()
                if (known := [each for each in own if each["identified"]])
            },
        }

    def corrected(self, estimates: dict[str, Any]) -> dict[str, Any]:
        """Less the bias on fresh data, on each parameter's own scale, and within its range."""
        columns = {column.name: column for column in self._space.columns}

        def correct(name: str, found: Floats) -> float:
            if columns[name].log:
                value = estimates[name] / np.exp(np.log(found / self.truth[name]).mean())
            else:
                value = estimates[name] - (found - self.truth[name]).mean()
            return float(np.clip(value, *searched_range(columns[name])))

        return self._by_parameter(correct, self._fresh)

    def coverage(self) -> ByParameter:
        rows, each = self._fresh["estimates"].drop_null(), self.options.coverage_resamples
        pairs = ResamplesOfEach(
            self.data_sets,
            rows["fit"].to_pylist(),
            self._space.from_arrow(rows),
            each,
            self.bootstrap,
        )
        refits = self._fit("coverage", pairs, len(rows) * each)["estimates"]
        logs = {column.name for column in self._space.columns if column.log}

        def describe(name: str, estimates: Floats) -> figures.Figures:
            own = refits[name].to_numpy().astype(float).reshape(len(rows), each)
            return figures.coverage(
                estimates, own, self.truth[name], self.bootstrap.level, log=name in logs
            )

        return self._by_parameter(describe, self._fresh)

    def sizes(self, data: Panel) -> list[dict[str, Any]]:
        found = [{"size": 1.0, "errors": self._bias(self._fresh)}]
        for size in sorted(set(self.options.sizes) - {1}):
            if layout := resized(self.estimator.simulator, data.layout, size):
                pairs = replace(
                    self.data_sets,
                    layout=layout,
                    seed=derive(self.data_sets.seed, "size", str(size)),
                )
                found.append(
                    {
                        "size": size,
                        "errors": self._bias(
                            self._fit(f"size_{size:g}", pairs, self.options.fits // 2)
                        ),
                    }
                )
        return sorted(found, key=lambda row: row["size"])

    def own_seed(self) -> dict[str, Any]:
        """Grazzini's check of the search."""
        one_run = replace(self.estimator, runs=1)
        afterwards = partial(when_found, self.data_sets.point)
        tables = self._fit(
            "own_seed",
            OwnSeed(self.data_sets),
            self.options.fits // 2,
            one_run,
            afterwards=afterwards,
        )
        after = tables["findings"]["found_after"].drop_null().to_numpy()
        return {
            "found": len(after) / len(tables["estimates"]),
            "median_evaluations": np.median(after) if len(after) else None,
        }

    def comparison(self, rivals: list[Estimator]) -> list[dict[str, Any]]:
        """On the same data sets, by the root-mean-square error as a share of the ranges."""
        count, found = self.options.fits // 2, []
        for rival in rivals:
            search = (
                rival.search.method
                if isinstance(rival.search.method, str)
                else type(rival.search.method).__name__
            )
            is_own = (rival.runs, rival.search.method) == (
                self.estimator.runs,
                self.estimator.search.method,
            )
            tables = self._fit(f"{search}_with_{rival.runs}_runs", self.data_sets, count, rival)
            rows = tables["estimates"].drop_null()
            gaps = self._space.position(self._space.from_arrow(rows)) - self._space.position(
                self.data_sets.point
            )
            overall = figures.bias(np.sqrt((gaps**2).mean(axis=1)), 0.0)
            found.append(
                {
                    "search": search,
                    "runs": rival.runs,
                    "budget": rival.search.evaluations,
                    "simulations": np.mean(rows["simulations"].to_numpy()),
                    "rmse": overall["rmse"],
                    "rmse_error": overall["rmse_error"],
                    "own": is_own,
                }
            )
        return found
