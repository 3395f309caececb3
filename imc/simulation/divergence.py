"""Which simulated runs diverge, judged by the input of Q, ``r - y + y_model``.

With the matched plant that input is just what drives the loop, so whatever exceeds it has come round the loop.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from imc.sampled.controller import SampledController
from imc.sampled.zero_order_hold import SampledSystem
from imc.simulation.block_loop import BlockLoop
from qpspec._support.arguments import Array

_PULSE_CYCLES = 40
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


def pulse_response_grows(
    controller: SampledController, plants: Sequence[SampledSystem], length: int, samples: int
) -> NDArray[np.bool_]:
    """Whether each loop, left to itself after one pulse, grows by a fifth in the last quarter of a long run.

    In a driven run, the forced response hides a growing mode until late, and a stable loop may be rising too. This
    run spans many delays and beats, within which a stable loop's response may rise; if that is unaffordable, no
    growth is reported.
    """
    beat = math.tau / np.diff(np.unique(controller.frequencies), prepend=0).min() / controller.dt
    delay = controller.q.delay + max(system.delay for system in (controller.model, *plants))
    count = max(samples, math.ceil(_PULSE_CYCLES * max(beat, delay)))
    if count > max(4 * samples, _AFFORDABLE_SAMPLES):
        return np.zeros(len(plants), bool)
    linear = controller._with_limits(-math.inf, math.inf)
    loop, watch = BlockLoop(linear, plants, length, count), GrowthWatch(len(plants), 0, count)
    for start in range(0, count, loop.segment):
        demand = np.zeros((1, min(loop.segment, count - start)))
        demand[0, 0] = not start
        watch.add(start, loop.advance(demand, 0)[2], ())
    _, second, third, last = watch.feedback
    return ~(last <= np.maximum(1.2 * third, second) + 1e-12)  # NaN, from overflow, counts as growth


def _peak(rows: Array) -> Array:
    return np.maximum(rows.max(axis=1), -rows.min(axis=1))
