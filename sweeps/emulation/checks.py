"""How wrong an emulator is, by runs that it has not seen and by runs at the estimate."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.emulation.emulator import Emulator
from abmfit.sweeps.emulation.region import chi_squared
from abmfit.sweeps.emulation.regression import Smoother

_HELD_OUT, _LARGEST, FEWEST_AT_THE_ESTIMATE = 1 / 6, 5.0, 5


@dataclass(frozen=True)
class HeldOut:
    """The latest runs, predicted by an emulator that was fitted without them."""

    rows: Integers
    predicted: Floats
    simulated: Floats
    deviations: Floats
    """These three are [run, component]."""


@dataclass(frozen=True)
class Checked:
    held_out: HeldOut
    scatter: float
    """The held-out runs' root mean squared error over what the emulator claims, in the worst parameter."""
    excess: float
    """The factor on a variance that this calls for: 1 unless the scatter is beyond chance."""
    bias: float
    """How far real runs at the estimate miss the emulator beyond chance, in standard errors."""
    noise_share: float
    """The most that their variance can be of the emulator's. It is small where that is mostly misfit."""
    runs_at_the_estimate: int


def check(emulator: Emulator, best: Floats, lines: Floats, information: Floats) -> Checked:
    """`lines` is [parameter, component]: what each score adds to an estimate, in its standard errors."""
    places, outputs = emulator.sample.places, emulator.components(emulator.sample.cells)
    seen = slice(0, len(places) - int(_HELD_OUT * len(places)))
    unseen = slice(seen.stop, None)
    root = np.linalg.inv(emulator.whitener) * emulator.deviations(best[None])
    smoother = Smoother(emulator.basis, places[seen], emulator.weights[seen])
    fitted = smoother.fit(outputs[seen] @ np.linalg.inv(root))
    predicted = fitted.surface(places[unseen]) @ root
    deviations = emulator.deviations(places[unseen])
    deviations *= np.sqrt(1 + smoother.variance(places[unseen], fitted))[:, None]
    deviations *= emulator.misfits[unseen, None]
    errors = (((outputs[unseen] - predicted) / deviations) @ lines.T).clip(-_LARGEST, _LARGEST)
    ratio, count = float((errors**2).mean(axis=0).max(initial=0)), len(errors)
    by_chance = chi_squared(count, 1.3 + np.sqrt(np.log(max(len(lines), 1)))) / count
    held_out = HeldOut(emulator.rows[unseen], predicted, outputs[unseen], deviations)

    scales = emulator.basis.scales
    away = (((places - best)[:, scales] @ information) ** 2).sum(axis=1)
    away[(places != best)[:, ~scales].any(axis=1)] = np.inf
    is_there = away <= max(np.sqrt(len(lines)), min(np.sort(away)[:20][-1], 2 + len(lines)))
    there, bias, share = emulator.scores[is_there] @ lines.T, 0.0, 1.0
    if len(there) >= FEWEST_AT_THE_ESTIMATE and len(lines):
        share = (
            float(there.var(axis=0, ddof=1).min())
            * len(there)
            / max(chi_squared(len(there) - 1, -2), 0.1)
        )
        misses = there.mean(axis=0) ** 2 - 2 * there.var(axis=0, ddof=1) / len(there)
        bias = float(np.sqrt(max(misses.max(), 0)))
    excess = ratio if ratio > by_chance else 1.0
    return Checked(held_out, float(np.sqrt(ratio)), excess, bias, share, len(there))
