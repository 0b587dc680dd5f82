"""A Gaussian-process emulator. Its stored hyperparameters and training means rebuild it."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, RunError
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.sweeps.designs import Design
from abmfit.sweeps.designs.filling import LatinHypercube
from abmfit.sweeps.sensitivity.factors import Factors
from abmfit.sweeps.sensitivity.method import LEVEL, Method, rows
from abmfit.sweeps.sensitivity.sample import Sample
from abmfit.sweeps.space import Space

FOLDS = 5
LEAST_POINTS, MOST_POINTS = 2 * FOLDS, 2000


class Process:
    """A Matérn 5/2 kernel with a length for each factor, and a nugget, on standardised means."""

    def __init__(
        self, inputs: Floats, means: Floats, noise: Floats, known: Floats | None = None
    ) -> None:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels

        self._centre, self._scale = means.mean(), means.std() if np.ptp(means) else 0.0
        scale = self._scale or 1.0
        kernel = kernels.ConstantKernel(1.0, (1e-4, 1e4)) * kernels.Matern(
            np.full(inputs.shape[1], 0.5), (1e-2, 1e3), nu=2.5
        ) + kernels.WhiteKernel(1e-2, (1e-8, 10))
        self._regressor: Any = GaussianProcessRegressor(
            kernel if known is None else kernel.clone_with_theta(np.log(known)),
            alpha=noise / scale**2,
            optimizer="fmin_l_bfgs_b" if known is None and self._scale else None,
            random_state=0,
        )
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore", ConvergenceWarning
            )  # an idle factor's length hits its bound
            self._regressor.fit(inputs, (means - self._centre) / scale)
        self.hyperparameters: Floats = np.exp(self._regressor.kernel_.theta)

    def predict(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The mean and its standard deviation."""
        mean, spread = self._regressor.predict(inputs, return_std=True)
        return self._centre + self._scale * mean, self._scale * spread


class Emulator(Method):
    default_points = 200
    most_numbers = 25

    def make_design(self) -> Design:
        if not LEAST_POINTS <= self.points <= MOST_POINTS:
            raise InputError(
                f"sensitivity.points: an emulator takes {LEAST_POINTS} to {MOST_POINTS:,} points, "
                f"not {self.points:,}. For more precision, raise runs."
            )
        return LatinHypercube(self.space, self.points, self.seed)

    def analyse(self, sample: Sample) -> Iterator[Tables]:
        from scipy.stats import norm

        if len(sample.points) < LEAST_POINTS:
            raise RunError(
                f"An emulator needs {LEAST_POINTS} points with no failed run. See the table failures."
            )
        inputs, fold = _inputs(self.space, sample.points), np.arange(len(sample.points)) % FOLDS
        names = ["amplitude", *(f"length({name})" for name in Factors(self.space).names), "nugget"]
        for response in sample.responses:
            means, noise = response.means, response.noise
            if response.is_constant:
                means = np.full_like(means, means[0])
            predicted, spread = np.empty((2, len(means)))
            for held in fold == np.arange(FOLDS)[:, None]:
                process = Process(inputs[~held], means[~held], noise[~held])
                predicted[held], spread[held] = process.predict(inputs[held])
            misses = np.zeros_like(means) if response.is_constant else predicted - means
            squared = np.mean(misses**2)
            yield {
                "emulator": rows(
                    response,
                    hyperparameter=names,
                    value=Process(inputs, means, noise).hyperparameters,
                ),
                "accuracy": rows(
                    response,
                    error=np.sqrt(squared),
                    r_squared=np.nan if response.is_constant else 1 - squared / means.var(),
                    coverage=np.mean(
                        abs(misses) <= norm.ppf((1 + LEVEL) / 2) * np.sqrt(spread**2 + noise)
                    ),
                ),
                "predictions": rows(
                    response,
                    point=sample.numbers,
                    simulated=means,
                    simulated_error=np.sqrt(noise),
                    predicted=predicted,
                    predicted_error=spread,
                ),
            }


def _inputs(space: Space, points: Floats) -> Floats:
    is_choice = [bool(column.choices) for column in space.columns]
    return Factors(space).of(np.where(is_choice, points, space.position(points)))


def predict(
    space: Space, design: Floats, hyperparameters: pa.Table, training: pa.Table, points: Floats
) -> tuple[Floats, Floats]:
    """From one summary's rows of the tables `emulator` and `predictions`."""
    process = Process(
        _inputs(space, design[training["point"].to_numpy()]),
        training["simulated"].to_numpy(),
        training["simulated_error"].to_numpy() ** 2,
        hyperparameters["value"].to_numpy(),
    )
    return process.predict(_inputs(space, points))
