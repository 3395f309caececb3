"""From a continuous design to its sampled controller."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import qpspec as qp
from imc.common.realisation import Zpk
from imc.sampled import export_file
from imc.sampled.controller import SampledController
from imc.sampled.zero_order_hold import SampledSystem, real_rows, sample_plant, sample_system, split_delay
from qpspec._support.arguments import Array, interval, positive_number

_LARGEST_RESIDUAL = 1e-7
# How much a change of Q, relative to its peak, counts against a change of the complementary sensitivity.
_EFFORT_WEIGHT = 0.1


@dataclass(frozen=True, eq=False)
class ContinuousDesign:
    """``q exp(-theta s)`` around the internal model ``model exp(-delay s)``, rejecting ``frequencies``."""

    q: Zpk
    theta: float
    model: Zpk
    delay: float
    frequencies: Array


def discretize(design: ContinuousDesign, dt: float, method: str, saturation: Any) -> SampledController:
    """`Controller.discretize`."""
    dt = positive_number(dt, "dt")
    if not isinstance(method, str) or method not in export_file.METHODS:
        raise qp.InputError(f"method must be 'exact' or 'zoh', not {method!r}")
    limits = interval(saturation, "saturation", with_zero=True)
    frequencies = np.array(design.frequencies, float)
    if (highest := frequencies.max(initial=0)) * dt >= math.pi * (1 - 1e-12):
        raise qp.InputError(
            f"the harmonic at {highest / math.tau:g} Hz ({highest:g} rad/s) is not below the Nyquist frequency of "
            f"{0.5 / dt:g} Hz: make dt smaller than {math.pi / highest:g} s, or target fewer harmonics"
        )
    model = sample_plant(design.model.state_space(), design.delay, dt)
    whole, lead = split_delay(design.theta, dt)
    if method == "zoh":
        q = sample_system(design.q.state_space(), dt, whole, lead)
        return SampledController(dt, method, frequencies, q, model, limits)

    # The holds of Q and of the plant lag by a sample between them, so Q is read one sample early.
    early = sample_system(design.q.state_space(), dt, *((whole - 1, lead) if lead else (whole, dt)))
    return SampledController(dt, method, frequencies, _interpolating(early, model, design, dt), model, limits)


def _interpolating(q: SampledSystem, model: SampledSystem, design: ContinuousDesign, dt: float) -> SampledSystem:
    """``q`` with the output row that makes ``q · model = 1`` at zero and at each harmonic.

    Both sides are linear in the row ``[C, D]``. The freedom left over brings ``q · model`` closest to the continuous
    design's complementary sensitivity, so that its peak and its robustness carry over.
    """
    from scipy.linalg import lstsq, qr, solve_triangular

    row = np.append(q.C, q.D)
    omega = _fitting_frequencies(design, dt)
    angles = np.concatenate([omega, design.frequencies, [0]]) * dt
    (taps, harmonic_taps), (plant, at_harmonics) = (
        np.split(values, [len(omega)]) for values in (q.taps(angles), model.response(angles))
    )
    delay = design.theta + design.delay
    wanted = design.q(1j * omega) * design.model(1j * omega) * np.exp(-1j * omega * delay)
    q_now = taps @ row
    cost = real_rows(np.vstack([taps * plant[:, None], taps * (_EFFORT_WEIGHT / np.abs(q_now).max())]))
    shortfall = real_rows(np.append(wanted - q_now * plant, np.zeros(len(omega))))
    scale = np.linalg.norm(cost, axis=0)
    scale[scale == 0] = 1
    cost /= scale

    # The last row, the imaginary part at zero frequency, is empty.
    conditions = real_rows(harmonic_taps * at_harmonics[:, None])[:-1]
    ones = real_rows(np.ones_like(at_harmonics))[:-1]
    basis, triangle = qr((conditions / scale).T)
    bound, free = np.hsplit(basis, [len(ones)])

    def correction() -> Array:
        return bound @ solve_triangular(triangle[: len(ones)], ones - conditions @ row, trans="T")

    change = correction()
    change += free @ lstsq(cost @ free, shortfall - cost @ change, cond=1e-6)[0]
    row += change / scale
    row += correction() / scale
    if not (residual := np.abs(ones - conditions @ row).max()) <= _LARGEST_RESIDUAL:
        raise qp.InputError(
            f"sampled at dt = {dt:g} s the loop cannot reject the harmonics exactly ({residual:.1g} would remain): "
            "a harmonic is too near the Nyquist frequency, or the sampled plant barely responds to it"
        )
    return replace(q, C=row[:-1], D=float(row[-1]))


def _fitting_frequencies(design: ContinuousDesign, dt: float) -> Array:
    """Frequencies up to Nyquist's that resolve every peak of Q and of the plant."""
    poles = np.concatenate([design.q.poles, design.model.poles]).astype(complex)
    poles, nyquist = poles[poles.imag >= 0], math.pi / dt
    peaks = np.abs(poles.imag[:, None] + poles.real[:, None] * [-2, -0.7, 0, 0.7, 2]).ravel()
    lowest = min(np.abs(poles).min(), nyquist) / 10
    return np.concatenate([peaks[peaks < nyquist], np.geomspace(lowest, nyquist, 60), np.linspace(0, nyquist, 30)])
