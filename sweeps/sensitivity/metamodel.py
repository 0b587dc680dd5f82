"""A polynomial metamodel, by least squares on the means of random points."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pyarrow as pa

from abmfit.kernels.errors import InputError, RunError, suggest
from abmfit.kernels.layout import Floats, Integers
from abmfit.storage.results import Tables
from abmfit.sweeps.designs import Design
from abmfit.sweeps.designs.filling import Random
from abmfit.sweeps.sensitivity.factors import Factors
from abmfit.sweeps.sensitivity.method import Method, rows
from abmfit.sweeps.sensitivity.sample import Sample
from abmfit.sweeps.space import Space


class Metamodel(Method):
    def make_design(self) -> Design:
        self._factors = Factors(self.space)
        self._powers = self._terms()
        if self.points <= len(self._powers):
            raise InputError(
                f"sensitivity.points: the metamodel has {len(self._powers)} terms, so it needs more "
                "points than that. Raise points, or lower degree."
            )
        return Random(self.space, self.points, self.seed)

    def _terms(self) -> Integers:
        """[term, factor]. The first of some choices and the last of some shares follow from the rest."""
        columns, wanted = self._factors.columns, self.options.interactions
        implied = {each.shares[-1] for each in self.parameters.values() if each.shares}
        free = [
            i for i, c in enumerate(columns) if self._factors.choice[i] and c.name not in implied
        ]
        names = list(dict.fromkeys(columns[i].name for i in free))
        pairs = (
            (list(combinations(names, 2)) if wanted else []) if isinstance(wanted, bool) else wanted
        )
        for one, other in pairs:
            for name in {one, other} - set(names):
                raise InputError(
                    f"sensitivity.interactions: {name!r} is not a term. {suggest(name, names)}"
                )
            if one == other:
                raise InputError(
                    f"sensitivity.interactions: {one!r} is paired with itself. Use degree."
                )
        alone = np.eye(len(columns), dtype=np.int64)
        terms = [np.zeros(len(columns), np.int64)]
        for i in free:
            column = columns[i]
            steps = (
                np.inf
                if column.continuous
                else round((column.high - column.low) / (column.step or 1))
            )
            highest = 1 if column.choices else int(min(self.options.degree, steps))
            terms += [power * alone[i] for power in range(1, highest + 1)]
        paired = list(map(set, pairs))
        terms += [
            alone[i] + alone[j]
            for i, j in combinations(free, 2)
            if {columns[i].name, columns[j].name} in paired
        ]
        return np.array(terms)

    def _name(self, powers: Integers) -> str:
        pairs = zip(self._factors.names, powers, strict=True)
        return (
            " * ".join(name if power == 1 else f"{name}^{power}" for name, power in pairs if power)
            or "1"
        )

    def analyse(self, sample: Sample) -> Iterator[Tables]:
        from scipy import special, stats

        # Raw powers are nearly collinear, so fit in standard units and expand binomially.
        powers, values = self._powers, self._factors.of(sample.points)
        centre, scale = (
            values.mean(axis=0),
            np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1),
        )
        design = _monomials((values - centre) / scale, powers)
        spare = len(design) - len(powers)
        if spare < 1 or np.linalg.matrix_rank(design) < len(powers):
            raise RunError(
                f"{len(design):,} points cannot tell the metamodel's {len(powers)} terms apart. "
                "Raise sensitivity.points, or lower degree."
            )
        raw = powers[:, None]
        expand = (
            special.comb(powers, raw) * (-centre) ** np.maximum(powers - raw, 0) / scale**powers
        ).prod(axis=2)
        solve = np.linalg.pinv(design)

        # Coefficients, the level at the base point and the slopes there are all linear in the means.
        to_coefficients = expand @ solve
        (at,) = self._factors.of(self.base[None])
        standard = ((at - centre) / scale)[None]
        (to_level,) = _monomials(standard, powers) @ solve
        moved = np.flatnonzero((self._factors.choice < 0) & powers.any(axis=0))
        lowered = np.maximum(powers - np.eye(len(at), dtype=np.int64)[moved, None], 0)
        gradient = (standard**lowered).prod(axis=2) * (powers / scale).T[moved]
        to_slopes = gradient @ solve

        for response in sample.responses:
            # The offset goes to the constant term alone, so a constant summary is fitted exactly.
            offset = response.means.mean()
            gaps = np.zeros(len(design)) if response.is_constant else response.means - offset
            residuals = gaps - design @ (solve @ gaps)
            variance, robust = residuals @ residuals / spare, residuals**2 * len(design) / spare
            coefficients = to_coefficients @ gaps + offset * ~powers.any(axis=1)
            errors = np.sqrt(variance * (to_coefficients**2).sum(axis=1))
            level, slopes = offset + to_level @ gaps, to_slopes @ gaps
            with np.errstate(invalid="ignore", divide="ignore"):
                terms = rows(
                    response,
                    term=list(map(self._name, powers)),
                    coefficient=coefficients,
                    standard_error=errors,
                    robust_error=np.sqrt(to_coefficients**2 @ robust),
                    p_value=2 * stats.t.sf(abs(coefficients / errors), spare),
                )
                accuracy = rows(
                    response,
                    r_squared=1 - residuals @ residuals / (gaps @ gaps),
                    adjusted_r_squared=1 - variance / gaps.var(ddof=1),
                    error=np.sqrt(variance),
                )
                influence = (to_slopes - np.outer(slopes / level, to_level)) * (
                    at[moved, None] / level
                )
                elasticities = rows(
                    response,
                    parameter=np.array(self._factors.names)[moved],
                    at=at[moved],
                    level=level,
                    slope=slopes,
                    elasticity=slopes * at[moved] / level,
                    elasticity_error=np.sqrt(influence**2 @ robust),
                )
            yield {
                "metamodel": terms.append_column("powers", pa.array(powers.tolist())),
                "accuracy": accuracy,
                "elasticities": elasticities,
                "predictions": rows(
                    response,
                    point=sample.numbers,
                    simulated=response.means,
                    predicted=response.means - residuals,
                ),
            }


def _monomials(values: Floats, powers: Integers) -> Floats:
    return np.column_stack([(values**term).prod(axis=1) for term in powers])


def predict(space: Space, terms: pa.Table, points: Floats) -> Floats:
    """From one summary's rows of the table `metamodel`."""
    powers = np.array(terms["powers"].to_pylist())
    return _monomials(Factors(space).of(points), powers) @ terms["coefficient"].to_numpy()
