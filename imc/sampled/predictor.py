"""What takes the internal model's place in the sampled controller of an unstable plant.

With the sampled plant's unstable part ``(A, B)``, a gain ``K`` that moves its poles to ``exp(-rate dt)``, and the
loop's delay of ``d`` samples, the command is

    u = Y (r - y) + H u[k - d] - sum(K A^(j-1) B u[k - j] for j = 1 .. d),

where ``H`` is the stable part of ``Y`` times the plant. If the unstable part of that product has the output row
``K A^d``, this is the internal model controller with the unstable poles divided out. Every block is stable, so an
error in a coefficient only perturbs the loop.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, StateSpace
from imc.common.unstable_part import in_series, separated
from imc.sampled.lifting import power_rows
from imc.sampled.zero_order_hold import SampledSystem, delay_series
from qpspec._support.arguments import Array

MAX_TAPS = 100_000


@dataclass(frozen=True, eq=False)
class Predictor:
    """``echo`` is ``H`` with its delay; ``taps[j]`` weighs the command of ``j + 1`` samples ago, and is subtracted."""

    echo: SampledSystem
    taps: Array


def taps_response(taps: Array, angles: NDArray[np.inexact]) -> NDArray[np.complex128]:
    """``1 + sum(taps[j] z^-(j + 1))``."""
    return np.polyval(np.append(taps[::-1], 1), np.exp(-1j * angles))


class PredictorFamily:
    """The predictors for all output rows ``[C, D]`` of ``q``. Everything is linear in that row."""

    def __init__(self, q: SampledSystem, model: SampledSystem, poles: Roots, rate: float, dt: float) -> None:
        count, delay = len(poles), q.delay + model.delay
        if delay > MAX_TAPS:
            raise qp.LimitError(f"an unstable plant's loop has {delay} samples of delay, above the limit of {MAX_TAPS}")
        self._poles, self._placed = np.expm1(poles * dt), np.expm1(-rate * dt)
        signals = np.eye(q.order + 1)
        # A - I keeps the digits that set slow modes apart.
        both = in_series(
            StateSpace(model.A - np.eye(model.order), model.B[:, None], model.C[None], np.array([[model.D]])),
            StateSpace(q.A - np.eye(q.order), q.B[:, None], signals[:, :-1], signals[:, -1:]),
        )
        unstable, stable = separated(both, count)
        self._states = SampledSystem(stable.A + np.eye(len(stable.A)), stable.B[:, 0], stable.C[0], 0.0, delay)
        self._outputs = np.hstack([stable.C, stable.D])
        gains = power_rows(_placing_gain(unstable, self._placed), unstable.A + np.eye(count), delay + 1)
        self.taps = gains[:-1] @ unstable.B[:, 0]
        self.pole_conditions = unstable.C.T, gains[-1]

    def echo_series(self, angles: Array, terms: int, radius: float) -> NDArray[np.complex128]:
        """As `SampledSystem.taps_series`, for the echo."""
        return self._states.taps_series(angles, terms, radius) @ self._outputs.T

    def taps_series(self, angles: Array, terms: int, radius: float) -> NDArray[np.complex128]:
        """The series of `taps_response`."""
        weighted = self.taps[:, None] * delay_series(np.arange(1, len(self.taps) + 1), terms, radius)
        return np.transpose([taps_response(column, angles) - (j > 0) for j, column in enumerate(weighted.T)])

    def pole_factor(self, angles: Array) -> NDArray[np.complex128]:
        """The factor by which the sensitivity differs from ``taps_response - echo``."""
        shifts = np.expm1(1j * angles)[:, None]
        return ((shifts - self._poles) / (shifts - self._placed)).prod(axis=1)

    def predictor(self, row: Array) -> Predictor:
        states, output = self._states, row @ self._outputs
        return Predictor(SampledSystem(states.A, states.B, output[:-1], float(output[-1]), states.delay), self.taps)


def _placing_gain(system: StateSpace, pole: float) -> Array:
    """The row that puts every eigenvalue of ``A - B K`` at ``pole``, by Ackermann's formula."""
    A, count = system.A / -pole, len(system.A)
    reached = power_rows(system.B.T / -pole, A.T, count)
    return np.linalg.solve(reached, np.eye(count)[-1])[None] @ np.linalg.matrix_power(A + np.eye(count), count)
