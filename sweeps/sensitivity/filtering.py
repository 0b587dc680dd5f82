"""Monte Carlo filtering: do the points that end in a critical region differ from the others?"""

from collections.abc import Iterator, Sequence

import numpy as np

from abmfit.kernels.errors import InputError, suggest
from abmfit.kernels.layout import Floats
from abmfit.storage.results import Tables
from abmfit.sweeps.designs import Design
from abmfit.sweeps.designs.filling import Random
from abmfit.sweeps.sensitivity.method import Method, rows
from abmfit.sweeps.sensitivity.sample import Sample


class Filtering(Method):
    def make_design(self) -> Design:
        return Random(self.space, self.points, self.seed)  # the tests assume independent points

    def check(self, summaries: Sequence[str]) -> None:
        super().check(summaries)
        for name in self.options.critical:
            if name not in summaries:
                raise InputError(
                    f"sensitivity.critical: there is no summary {name!r}. {suggest(name, summaries)}"
                )

    def analyse(self, sample: Sample) -> Iterator[Tables]:
        critical = np.ones(len(sample.points), bool)
        for response in sample.responses:
            if bounds := self.options.critical.get(response.name):
                critical &= np.clip(response.means, bounds.low, bounds.high) == response.means
        yield {"critical": rows(None, point=sample.numbers, critical=critical)}
        for column, values in zip(self.space.columns, sample.points.T, strict=True):
            distance, p_value = _compare(values[critical], values[~critical], bool(column.choices))
            test = "chi-squared" if column.choices else "Kolmogorov-Smirnov"
            yield {
                "filtering": rows(
                    None, parameter=column.name, test=test, distance=distance, p_value=p_value
                )
            }


def _compare(inside: Floats, outside: Floats, unordered: bool) -> tuple[float, float]:
    """A distance from 0 to 1 between two distributions, and its p-value."""
    from scipy import stats

    if not len(inside) or not len(outside):
        return np.nan, np.nan
    if not unordered:
        test = stats.ks_2samp(inside, outside)
        return test.statistic, test.pvalue
    choices = np.union1d(inside, outside)
    counts = np.array([(each[:, None] == choices).sum(axis=0) for each in (inside, outside)])
    distance = np.abs(counts[0] / len(inside) - counts[1] / len(outside)).sum() / 2
    return distance, stats.chi2_contingency(counts).pvalue
