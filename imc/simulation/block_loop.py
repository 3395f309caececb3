"""The sampled loop advanced a block of samples at a time, for many plants at once.

A command needs the loop's delay to reach the measurement, so within a block no longer than that there is no feedback,
and each of plant, model and Q is one matrix product.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imc.sampled.controller import SampledController
from imc.sampled.lifting import block_matrices
from imc.sampled.zero_order_hold import SampledSystem
from qpspec._support.arguments import Array

_GROUP_BYTES = 4 * 2**20  # the plants' block matrices are read once a block, so they should stay in the cache
_LARGEST_GROUP = 256
_SEGMENT_VALUES = 2**18  # of all the rows together


class _BlockFilter:
    """One system for all ``rows`` signals, or one for each."""

    def __init__(self, systems: Sequence[SampledSystem], rows: int, length: int) -> None:
        matrices = block_matrices(systems, length)
        self._length = length
        self._row = np.zeros((rows, matrices.shape[1]))
        self._matrix = matrices[0] if len(systems) == 1 else matrices

    def __call__(self, inputs: Array) -> Array:
        self._row[:, : self._length] = inputs
        if self._matrix.ndim == 2:
            self._row = self._row @ self._matrix
        else:
            self._row = (self._row[:, None, :] @ self._matrix)[:, 0]
        return self._row[:, : self._length]


def groups(controller: SampledController, plants: Sequence[SampledSystem]) -> Iterator[tuple[list[int], int]]:
    """``(indices, block length)`` of plants that run together; a short delay or a high order slows only its like."""
    # Longer blocks mean fewer calls but more arithmetic per sample.
    longest = max(128 if len(plants) < 8 else 48, controller.q.order // 2)
    lengths = [min(longest, controller.q.delay + min(plant.delay, controller.model.delay)) for plant in plants]
    alike: dict[tuple[int, int], list[int]] = {}
    for index, (plant, length) in enumerate(zip(plants, lengths, strict=True)):
        alike.setdefault((length.bit_length(), (plant.order // 16).bit_length()), []).append(index)
    for indices in alike.values():
        length = min(lengths[i] for i in indices)
        width = length + max(plants[i].order for i in indices)
        size = min(_LARGEST_GROUP, max(1, _GROUP_BYTES // (8 * width**2)))
        for start in range(0, len(indices), size):
            yield indices[start : start + size], length


class BlockLoop:
    """The loop of `SampledController.step` around each of ``plants``, from rest, for at most ``samples`` samples."""

    def __init__(
        self, controller: SampledController, plants: Sequence[SampledSystem], length: int, samples: int
    ) -> None:
        rows = len(plants)
        self._length, self._saturation = length, controller.saturation
        self._plants = _BlockFilter(plants, rows, length)
        self._model = _BlockFilter([controller.model], rows, length)
        self._q = _BlockFilter([controller.q], rows, length)
        # What is delayed beyond the end of the run never arrives, however long the delay.
        horizon = samples + length
        self._plant_delays = np.minimum([plant.delay for plant in plants], horizon)
        self._model_delay, self._q_delay = min(controller.model.delay, horizon), min(controller.q.delay, horizon)
        self._past = max(int(self._plant_delays.max()), self._model_delay)
        self.segment = length * -(
            -min(samples, max(min(_SEGMENT_VALUES // rows, 2**15), self._past + self._q_delay)) // length
        )
        # Column j holds the command of sample j - past, counted from the start of the segment.
        self._commands = np.zeros((rows, self._past + self.segment + self._q_delay))

    def advance(self, demand: Array, idle: int) -> tuple[Array, Array, Array]:
        """The next segment's plant outputs, commands and inputs of Q.

        ``demand`` is the reference less disturbance and noise; the controller is off for the first ``idle`` samples.
        Only the last segment may be shorter than ``self.segment``.
        """
        length, past, commands, count = self._length, self._past, self._commands, demand.shape[1]
        outputs, errors = np.zeros((2, len(commands), self.segment))
        errors[:, idle:count] = demand[:, idle:]
        windows, rows = sliding_window_view(commands, length, axis=1), np.arange(len(commands))
        plant_starts, model_start, q_start = past - self._plant_delays, past - self._model_delay, past + self._q_delay
        low, high = self._saturation
        is_limited = low > -np.inf or high < np.inf
        for k in range(idle // length * length, count, length):
            output = outputs[:, k : k + length] = self._plants(windows[rows, plant_starts + k])
            error = errors[:, k : k + length]
            error += self._model(windows[:, model_start + k]) - output
            wanted = self._q(error)
            commands[:, q_start + k : q_start + k + length] = wanted.clip(low, high) if is_limited else wanted
        applied = commands[:, past : past + count].copy()
        commands[:, :q_start] = commands[:, self.segment :]
        return outputs[:, :count], applied, errors[:, :count]
