"""Which simulated runs diverge, judged by the input of Q, ``r - y + y_model``.

With the matched plant that input is just what drives the loop, so whatever exceeds it has come round the loop.
For an unstable model it is ``r - y``, which exceeds what drives the loop by no more than the sensitivity allows.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imc.sampled.controller import SampledController
from imc.sampled.stability import growing_modes, resolving_angles
from imc.simulation.block_loop import BlockLoop
from imc.simulation.true_plants import Plant
from qpspec._support.arguments import Array

_FREE_CYCLES = 40
_AFFORDABLE_SAMPLES = 200_000


class GrowthWatch:
    """The peaks of Q's input and of what drives the loop, in each quarter of the time that the controller is on."""

    def __init__(self, rows: int, first: int, samples: int) -> None:
        self._edges = np.linspace(first, samples, 5).astype(int)
        self.feedback, self._excitation = np.zeros((2, 4, rows))

    def add(self, start: int, errors: Array, sources: Sequence[Array]) -> None:
        for i, (low, high) in enumerate(pairwise(np.clip(self._edges - start, 0, errors.shape[1]))):
            if low < high:
                self.feedback[i] = np.maximum(self.feedback[i], _peak(errors[:, low:high]))
                self._excitation[i] = np.maximum(self._excitation[i], sum(_peak(x[:, low:high]) for x in sources))

    @property
    def has_overflowed(self) -> bool:
        return not np.isfinite(self.feedback).all()

    def verdicts(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """The rows that plainly diverged, and the others that are still rising."""
        # A stable loop that is driven at a resonance grows at most linearly, which is 4/3 in the last quarter.
        gain = self.feedback / np.maximum.accumulate(self._excitation)
        keeps_growing = (gain[3] > 3) & (gain[3] > 1.5 * gain[2]) & (gain[2] > 1.5 * gain[1])
        diverged = keeps_growing | (gain > 100).any(axis=0) | ~np.isfinite(self.feedback).all(axis=0)
        return diverged, ~diverged & (gain[3] > 1.01) & (gain[3] > 1.02 * gain[2])


def is_unstable(controller: SampledController, plant: Plant) -> bool:
    """Without the limits. A forced response hides a growing mode until late, and limits turn it into an oscillation."""
    return growing_modes(controller._law, plant, controller.frequencies.min() * controller.dt) > 0


def load_gain(controller: SampledController) -> float:
    """About the largest gain from a load at the matched plant's input to the input of Q."""
    angles = resolving_angles(controller._law.poles)[1:]
    gain = controller.model.response(angles)
    return float(
        np.nanmax(np.abs(gain * controller.sensitivity(angles / controller.dt) if controller.predictor else gain))
    )


def keeps_oscillating(loop: BlockLoop, controller: SampledController, demand: Array, load: Array, samples: int) -> Any:
    """Whether each loop, run on with its inputs held constant, still swings against a limit or runs away.

    A loop that is stable without limits can do either once it has met them. This run spans many delays and beats; if
    that is unaffordable, nothing is reported.
    """
    beat = math.tau / np.diff(np.unique(controller.frequencies), prepend=0).min() / controller.dt
    count = math.ceil(_FREE_CYCLES * max(beat, loop.longest_delay))
    if count > max(4 * samples, _AFFORDABLE_SAMPLES) or loop.longest_delay > samples:
        return False
    extremes = []
    for _ in range(4):
        seen = []
        for start in range(0, count // 4, loop.segment):
            ones = np.ones(min(loop.segment, count // 4 - start))
            _, u, errors = loop.advance(demand * ones, load * ones)
            seen.append([u.max(axis=1), -u.min(axis=1), _peak(errors)])
        extremes.append(np.max(seen, axis=0))
    (top, bottom, error), (low, high) = np.swapaxes(extremes, 0, 1), controller.saturation
    swing, at_limit = top + bottom, (top[3] >= high) | (-bottom[3] <= low)
    persists = (swing[3] > 0.98 * swing[1:3].max(axis=0)) & (swing[3] > 1e-6 * np.maximum(top, bottom).max(axis=0))
    return (at_limit & (persists | (error[3] > 3 * error[:3].max(axis=0)))) | ~np.isfinite(error[3])


def _peak(rows: Array) -> Array:
    return np.maximum(rows.max(axis=1), -rows.min(axis=1))
