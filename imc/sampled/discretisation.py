"""From a continuous design to its sampled controller."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import StateSpace, Zpk
from imc.common.series import series_product
from imc.common.unstable_part import stable_factor, with_unstable_first
from imc.sampled.controller import SampledController
from imc.sampled.export_file import METHODS
from imc.sampled.predictor import Predictor, PredictorFamily, taps_response
from imc.sampled.zero_order_hold import SampledSystem, real_rows, sample_plant, sample_system, split_delay
from imc.synthesis.plant import PlantModel
from imc.synthesis.targets import PeriodicSignal
from qpspec._support.arguments import Array, interval, positive_number

_LARGEST_RESIDUAL = 1e-7
# How much a change of Q, relative to its peak, counts against a change of the complementary sensitivity.
_EFFORT_WEIGHT = 0.1
_WELL_ABOVE = 1.25  # times the design's peak
_CLOSE_FIT = 0.05


@dataclass(frozen=True, eq=False)
class ContinuousDesign:
    """``forward`` is ``Q``, with any unstable pole of the model that it holds as a zero moved to ``-rate``."""

    model: PlantModel
    wanted: PeriodicSignal
    forward: Zpk
    theta: float
    rate: float
    peak: Callable[[], float]

    @cached_property
    def forward_matrices(self) -> StateSpace:
        return self.forward.state_space()

    @cached_property
    def model_matrices(self) -> StateSpace:
        return with_unstable_first(self.model.rational, self.model.unstable_poles, self.rate)


def discretize(design: ContinuousDesign, dt: float, method: str, saturation: Any) -> SampledController:
    """`Controller.discretize`."""
    dt, limits = positive_number(dt, "dt"), interval(saturation, "saturation", with_zero=False)
    plant, frequencies = design.model, np.array(design.wanted.frequencies, float)
    _check_method(method, plant)
    _check_nyquist(frequencies.max(), dt, "harmonic", ", or target fewer harmonics")
    _check_nyquist(np.abs(plant.unstable_poles).max(initial=0), dt, "unstable pole", "")
    model = sample_plant(design.model_matrices, plant.delay, dt)
    whole, lead = split_delay(design.theta, dt)
    if method == "zoh":
        q, predictor, misfit = sample_system(design.forward_matrices, dt, whole, lead), None, math.inf
    else:
        # The holds of Q and of the plant lag by a sample between them, so Q is read one sample early.
        early = sample_system(design.forward_matrices, dt, *((whole - 1, lead) if lead else (whole, dt)))
        q, predictor, misfit = _RowFit(design, early, model, dt).solution()
    sampled = SampledController(dt, method, frequencies, q, model, limits, design.wanted.constant, predictor)
    if misfit > _CLOSE_FIT and sampled.peak > _WELL_ABOVE * (peak := design.peak()):
        warnings.warn(
            f"sampled every {dt:g} s, the sensitivity peaks at {sampled.peak:.3g}, against the design's {peak:.3g}; "
            "sample faster, or keep the extra poles and the plant's zeros well below the Nyquist frequency of "
            f"{math.pi / dt:.3g} rad/s",
            qp.InputWarning,
            stacklevel=3,
        )
    return sampled


def _check_method(method: Any, plant: PlantModel) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise qp.InputError(f"method must be 'exact' or 'zoh', not {method!r}")
    if method == "zoh" and len(plant.unstable_poles):
        raise qp.InputError("an unstable plant needs method='exact': a plain hold misses the conditions at its poles")


def _check_nyquist(omega: float, dt: float, name: str, advice: str) -> None:
    if omega * dt >= math.pi * (1 - 1e-12):
        raise qp.InputError(
            f"the {name} at {omega / math.tau:g} Hz ({omega:g} rad/s) is not below the Nyquist frequency of "
            f"{0.5 / dt:g} Hz: make dt smaller than {math.pi / omega:g} s{advice}"
        )


class _RowFit:
    """The output row ``[C, D]`` of ``q`` with which the sampled sensitivity has the design's zeros.

    The sensitivity is linear in that row. The freedom left over brings it closest to the continuous design's, so that
    the peak and the robustness carry over.
    """

    def __init__(self, design: ContinuousDesign, q: SampledSystem, model: SampledSystem, dt: float) -> None:
        self._design, self._q, self._model, self._dt = design, q, model, dt
        unstable = design.model.unstable_poles
        self._family = PredictorFamily(q, model, unstable, design.rate, dt) if len(unstable) else None

    def solution(self) -> tuple[SampledSystem, Predictor | None, float]:
        """Also the largest difference from the design's sensitivity that the fit saw."""
        from scipy.linalg import lstsq, qr, solve_triangular

        row = np.append(self._q.C, self._q.D)
        (conditions, sides), (taps, loop, wanted) = self._conditions(), self._fitted()
        cost = real_rows(np.vstack([loop, taps * (_EFFORT_WEIGHT / np.abs(taps @ row).max())]))
        shortfall = real_rows(np.append(wanted - loop @ row, np.zeros(len(taps))))
        scale = np.linalg.norm(cost, axis=0)
        scale[scale == 0] = 1
        cost /= scale
        basis, triangle = qr((conditions / scale).T)
        bound, free = np.hsplit(basis, [len(sides)])

        def correction() -> Array:
            return bound @ solve_triangular(triangle[: len(sides)], sides - conditions @ row, trans="T")

        change = correction()
        change += free @ lstsq(cost @ free, shortfall - cost @ change, cond=1e-6)[0]
        row += change / scale
        row += correction() / scale
        if not (residual := np.abs(sides - conditions @ row).max()) <= _LARGEST_RESIDUAL:
            raise qp.InputError(
                f"sampled at dt = {self._dt:g} s the loop cannot reject the harmonics exactly ({residual:.1g} would "
                "remain): a harmonic is too near the Nyquist frequency, or the sampled plant barely responds to it, "
                "as one with three integrators may"
            )
        predictor = self._family.predictor(row) if self._family else None
        return replace(self._q, C=row[:-1], D=float(row[-1])), predictor, np.abs(wanted - loop @ row).max()

    def _conditions(self) -> tuple[Array, Array]:
        """Real equations for the row: at the frequencies, at zero, and at the unstable poles."""
        wanted, terms = self._design.wanted, self._design.wanted.notch_order
        angles = np.append(wanted.frequencies, 0) * self._dt
        # Derivatives are taken across about the width of a notch.
        radius = 1 / (self._q.delay + self._model.delay + 1 / (self._dt * -self._design.forward.poles.real.max()))
        if self._family:
            rows, sides = (
                self._family.echo_series(angles, terms, radius),
                self._family.taps_series(angles, terms, radius),
            )
        else:
            plant = self._model.taps_series(angles, terms, radius) @ np.append(self._model.C, self._model.D)
            rows = series_product(self._q.taps_series(angles, terms, radius), plant[:, :, None])
            sides = np.tile(np.eye(1, terms), (len(angles), 1))
        equations = np.concatenate([rows, sides[:, :, None]], axis=2)
        parts = [real_rows(np.concatenate(equations[:-1])), *[equations[-1, :1].real] * wanted.constant]
        if self._family:
            at_poles = np.column_stack(self._family.pole_conditions)
            parts.append(at_poles / np.abs(at_poles[:, -1]).max())
        matrix = np.vstack(parts)
        return matrix[:, :-1], matrix[:, -1]

    def _fitted(self) -> tuple[NDArray[np.complex128], ...]:
        """On a grid: what times the row gives ``q``; what gives the loop; and what the latter should come to."""
        design, plant = self._design, self._design.model
        omega = self._grid()
        s, angles = 1j * omega, omega * self._dt
        stable = stable_factor(plant.rational, design.rate)
        wanted = design.forward(s) * stable(s) * np.exp(-s * (design.theta + plant.delay))
        taps = self._q.taps(angles)
        if not self._family:
            return taps, taps * self._model.response(angles)[:, None], wanted
        factor = self._family.pole_factor(angles)
        loop = factor[:, None] * self._family.echo_series(angles, 1, 1)[:, 0]
        return taps, loop, wanted - 1 + factor * taps_response(self._family.taps, angles)

    def _grid(self) -> Array:
        """Frequencies up to Nyquist's that resolve every peak of Q and of the plant."""
        poles = np.concatenate([self._design.forward.poles, self._design.model.poles]).astype(complex)
        poles, nyquist = poles[(poles.imag >= 0) & (poles != 0)], math.pi / self._dt
        peaks = np.abs(poles.imag[:, None] + poles.real[:, None] * [-2, -0.7, 0, 0.7, 2]).ravel()
        lowest = min(np.abs(poles).min(), nyquist) / 10
        return np.concatenate([peaks[peaks < nyquist], np.geomspace(lowest, nyquist, 60), np.linspace(0, nyquist, 30)])
