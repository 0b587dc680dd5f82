"""How wrong an emulator is, by runs that it has not seen and by runs at the estimate."""

from dataclasses import dataclass

import numpy as np

from abmfit.kernels.layout import Floats, Integers
from abmfit.sweeps.emulation.emulator import Emulator
from abmfit.sweeps.emulation.region import chi_squared
from abmfit.sweeps.emulation.regression import Smoother
from abmfit.sweeps.emulation.sample import Sample

_HELD_OUT, _LARGEST, FEWEST_AT_THE_ESTIMATE = 1 / 6, 5.0, 5
_FEWEST_REPEATS, _FEWEST_LIKE_THE_DATA = 4, 20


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
    is_deterministic: bool
    """Whether runs at one point were all the same."""


def _is_deterministic(sample: Sample) -> bool:
    _, firsts, like = np.unique(sample.places, axis=0, return_index=True, return_inverse=True)
    repeats = len(sample) - len(firsts)
    return repeats >= _FEWEST_REPEATS and bool(
        (sample.cells == sample.cells[firsts[like.ravel()]]).all()
    )


def _near_the_data(emulator: Emulator, outputs: Floats, lines: Floats) -> float:
    """The excess variance among the runs that look most like the data. Where runs fall into kinds, as
    at a tipping point, the data's kind may be worse emulated than the rest."""
    count = max(_FEWEST_LIKE_THE_DATA, len(outputs) // 10)
    like = np.argsort(((outputs - emulator.observed) ** 2).sum(axis=1), kind="stable")[:count]
    scores = emulator.fitted.residuals[like] / emulator.deviations(emulator.sample.places[like])
    ratio = float(((scores @ lines.T).clip(-_LARGEST, _LARGEST) ** 2).mean(axis=0).max(initial=0))
    return (
        ratio
        if ratio > chi_squared(len(like), 1.5 + np.sqrt(np.log(max(len(lines), 1)))) / len(like)
        else 1.0
    )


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
    excess = max(ratio if ratio > by_chance else 1.0, _near_the_data(emulator, outputs, lines))
    return Checked(
        held_out,
        float(np.sqrt(ratio)),
        excess,
        bias,
        share,
        len(there),
        _is_deterministic(emulator.sample),
    )
