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
from imc.simulation.internal_delays import DelayedPlant, RunningPlants
from imc.simulation.true_plants import Plant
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


def groups(controller: SampledController, plants: Sequence[Plant]) -> Iterator[tuple[list[int], int]]:
    """``(indices, block length)`` of plants that run together; a short delay or a high order slows only its like."""
    # Longer blocks mean fewer calls but more arithmetic per sample.
    longest = max(128 if len(plants) < 8 else 48, controller.q.order // 2)
    lengths = [min(longest, controller.q.delay + min(plant.delay, controller.model.delay)) for plant in plants]
    alike: dict[tuple[int, int, type], list[int]] = {}
    for index, (plant, length) in enumerate(zip(plants, lengths, strict=True)):
        alike.setdefault((length.bit_length(), (plant.order // 16).bit_length(), type(plant)), []).append(index)
    for indices in alike.values():
        length = min(lengths[i] for i in indices)
        width = length + max(plants[i].order for i in indices)
        size = min(_LARGEST_GROUP, max(1, _GROUP_BYTES // (8 * width**2)))
        for start in range(0, len(indices), size):
            yield indices[start : start + size], length


class _BlockPredictor:
    """Completes a block of commands, each of which is less ``taps`` times those before it."""

    def __init__(self, taps: Array, length: int, saturation: tuple[float, float]) -> None:
        from scipy.linalg import toeplitz

        padded = np.concatenate([[0], taps, np.zeros(length)])
        self._earlier = sliding_window_view(padded[1:], length)[: len(taps)][::-1].copy()
        self._within = toeplitz(np.zeros(length), padded[:length])
        self._inverse, self._saturation = np.linalg.inv(np.eye(length) + self._within), saturation

    def __call__(self, wanted: Array, earlier: Array, idle: int, rest: float) -> Array:
        """The first ``idle`` commands are ``rest``."""
        wanted, (low, high) = wanted - earlier @ self._earlier, self._saturation
        commands = wanted @ self._inverse
        if idle > 0 or (commands < low).any() or (commands > high).any():
            for i in range(wanted.shape[1]):
                commands[:, i] = (
                    rest if i < idle else (wanted[:, i] - commands[:, :i] @ self._within[:i, i]).clip(low, high)
                )
        return commands


class BlockLoop:
    """The loop of `SampledController.step` around each of ``plants``, from rest, for about ``samples`` samples.

    The controller is off before the sample ``first_on``, and the command is then the one nearest to zero.
    """

    def __init__(
        self, controller: SampledController, plants: Sequence[Plant], length: int, samples: int, first_on: int
    ) -> None:
        rows, delayed = len(plants), [plant for plant in plants if isinstance(plant, DelayedPlant)]
        self._length, self._saturation, self._idle = length, controller.saturation, first_on
        self._rest = min(max(0.0, controller.saturation[0]), controller.saturation[1])
        rational = [plant for plant in plants if isinstance(plant, SampledSystem)]
        self._plants = RunningPlants(delayed) if delayed else _BlockFilter(rational, rows, length)
        self._inner = _BlockFilter([controller._inner], rows, length)
        self._q = _BlockFilter([controller.q], rows, length)
        self._predictor = controller.predictor and _BlockPredictor(controller.predictor.taps, length, self._saturation)
        self.longest_delay = controller.q.delay + max(system.delay for system in (controller.model, *plants))
        # What is delayed beyond the end of the run never arrives, however long the delay.
        horizon = max(samples + length, len(controller.predictor.taps) if controller.predictor else 0)
        self._plant_delays = np.minimum([plant.delay for plant in plants], horizon)
        self._model_delay, self._q_delay = min(controller.model.delay, horizon), min(controller.q.delay, horizon)
        self._past = max(int(self._plant_delays.max()), self._model_delay)
        self.segment = length * -(
            -min(samples, max(min(_SEGMENT_VALUES // rows, 2**15), self._past + self._q_delay)) // length
        )
        # Column j holds the command of sample j - past, counted from the start of the segment. So do the loads.
        self._commands = np.zeros((rows, self._past + self.segment + self._q_delay))
        self._commands[:, self._past : self._past + self._q_delay] = self._rest
        self._loads: Array | None = None

    def advance(self, demand: Array, load: Array) -> tuple[Array, Array, Array]:
        """The next segment's plant outputs, commands and inputs of Q.

        ``demand`` is the reference less disturbance and noise, and ``load`` adds to the plant's input. A segment that
        is shorter than ``self.segment`` is made up to whole blocks with its last values.
        """
        length, past, commands, count = self._length, self._past, self._commands, demand.shape[1]
        end, idle = -(-count // length) * length, self._idle
        outputs, errors = np.zeros((2, len(commands), end))
        errors[:, :count], errors[:, count:] = demand, demand[:, -1:]
        loads = self._load_windows(load, end)
        windows, rows = sliding_window_view(commands, length, axis=1), np.arange(len(commands))
        plant_starts, model_start, q_start = past - self._plant_delays, past - self._model_delay, past + self._q_delay
        low, high = self._saturation
        is_limited = low > -np.inf or high < np.inf
        for k in range(0 if self._rest or loads is not None else max(0, idle) // length * length, end, length):
            inputs = windows[rows, plant_starts + k]
            output = self._plants(inputs if loads is None else inputs + loads[rows, plant_starts + k])
            outputs[:, k : k + length] = output
            error, inner = errors[:, k : k + length], self._inner(windows[:, model_start + k])
            error -= output if self._predictor else output - inner
            if k < idle:
                error[:, : idle - k] = 0
            wanted = self._q(error)
            if self._predictor:
                earlier = commands[:, model_start + k : q_start + k]
                wanted = self._predictor(wanted + inner, earlier, idle - k - self._q_delay, self._rest)
            commands[:, q_start + k : q_start + k + length] = wanted.clip(low, high) if is_limited else wanted
        errors[:, : max(0, idle)] = 0
        applied, self._idle = commands[:, past : past + count].copy(), idle - end
        commands[:, :q_start] = commands[:, end : end + q_start]
        if self._loads is not None:
            self._loads[:, :past] = self._loads[:, end : end + past]
        return outputs[:, :count], applied, errors[:, :count]

    def _load_windows(self, load: Array, end: int) -> Array | None:
        """None as long as there has been no load, which saves a run without one the work."""
        if self._loads is None:
            if not load.any():
                return None
            self._loads = np.zeros((len(self._commands), self._past + self.segment))
        coming = self._loads[:, self._past : self._past + end]
        coming[:, : load.shape[1]], coming[:, load.shape[1] :] = load, load[:, -1:]
        return sliding_window_view(self._loads, self._length, axis=1)
