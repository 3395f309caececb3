"""The integral of ``|sum_i b_i exp(-j d_i omega) / omega**p_i|**2`` over ``omega >= 1``, in closed form."""

from __future__ import annotations

import math

import numpy as np

from qpspec.kernel.intervals import Bounds
from qpspec.kernel.rounding import MANY, UNDERFLOW, down, rounding, up
from qpspec.kernel.taylor import Complexes, Floats, Indices

_SERIES_BELOW, _SERIES_TERMS = 18.0, 80
_SERIES_REMAINDER = 1e-15  # 18**80 / 80! is below 4e-19, the terms more than halve, and none has a factor above 800
_ASYMPTOTIC_TERMS = 18


def exponential_integral(p: Indices, x: Floats) -> tuple[Complexes, Floats]:
    """``E_p(jx)``, the integral of ``exp(-jxt) / t**p`` over ``t >= 1``, and its error; ``p >= 2``, ``x >= 0``."""
    values, errors = (1 / (p - 1)).astype(complex), rounding(2, np.ones(len(x)))
    for chosen, method in (((x > 0) & (x < _SERIES_BELOW), _power_series), (x >= _SERIES_BELOW, _by_parts)):
        if chosen.any():
            values[chosen], errors[chosen] = method(p[chosen], x[chosen])
    return values, errors


def _power_series(p: Indices, x: Floats) -> tuple[Complexes, Floats]:
    """``E_p(z) = sum_m c_m (-z)**m / m!``, with ``c_m = 1 / (p - 1 - m)`` but ``c_(p - 1) = psi(p) - log z``."""
    harmonic = np.append(0, np.cumsum(1 / np.arange(1, p.max())))[p - 1]
    special = harmonic - np.euler_gamma - np.log(x) - 0.5j * math.pi
    term, total, size = np.ones(len(x), dtype=complex), np.zeros(len(x), dtype=complex), np.zeros(len(x))
    for m in range(_SERIES_TERMS):
        part = term * np.where(p == m + 1, special, 1 / (p - 1 - m + (p == m + 1)))
        total, size, term = total + part, size + np.abs(part), term * (-1j * x / (m + 1))
    return total, rounding(8 * _SERIES_TERMS + 64, size) + _SERIES_REMAINDER


def _by_parts(p: Indices, x: Floats) -> tuple[Complexes, Floats]:
    """``E_p(z) = exp(-z) / z - (p / z) E_(p + 1)(z)`` and ``|E_p(jx)| <= 2 / x``, for as long as the terms shrink."""
    factor, total = np.ones(len(x), dtype=complex), np.zeros(len(x), dtype=complex)
    for m in range(_ASYMPTOTIC_TERMS):
        shrinks = p + m < x
        total, factor = total + factor * shrinks, np.where(shrinks, factor * (1j * (p + m) / x), factor)
    error = 2 * np.abs(factor) + rounding(8 * _ASYMPTOTIC_TERMS + 32, _ASYMPTOTIC_TERMS)
    return total * np.exp(-1j * x) / (1j * x), up(error / x, MANY)


def wave_norm(b: Complexes, powers: Indices, delays: Floats, groups: Indices, allowed: float) -> Bounds:
    """The root of the integral, for rows ``b[i]`` of channels. Only terms in the same one of ``groups`` share a delay.

    The ``delays`` were rounded once. An error ``delta`` in x changes ``E_p`` by at most ``delta (1 + log(2 / delta))``
    and by at most ``2 delta / (x - delta)``. Pairs that total less than ``allowed`` are only bounded.
    """
    first, second = np.triu_indices(len(b))
    sizes, twice = np.linalg.norm(b, axis=1) + 1e-150, np.where(first == second, 1, 2)
    products, weights = (b @ b.conj().T)[first, second] * twice, sizes[first] * sizes[second] * twice
    p, x = powers[first] + powers[second], delays[first] - delays[second]
    delta = np.where(groups[first] == groups[second], 0, rounding(4, delays[first] + delays[second]) + UNDERFLOW)
    x, products = np.abs(x), np.where(x < 0, products.conj(), products)
    room = np.maximum(x - delta, UNDERFLOW)
    crude = weights * np.minimum(1 / (p - 1), 2 / room)
    matters = crude > allowed / max(len(crude), 1)
    values, errors = exponential_integral(p[matters], x[matters])
    delta, room = delta[matters], room[matters]
    moved = np.minimum(delta * (1 + np.log(2 / np.clip(delta, UNDERFLOW, 2))), 2 * delta / room)
    steps = 3 * b.shape[1] + 32
    error = (weights[matters] * (errors + moved + rounding(steps, np.abs(values)))).sum() + crude[~matters].sum()
    parts = (products[matters] * values).real
    total = math.fsum(parts.tolist()) if np.isfinite(parts).all() else 0.0
    error = float(np.nan_to_num(up(error + rounding(4, abs(total)), MANY), nan=np.inf, posinf=np.inf))
    if not np.isfinite(weights).all():
        return Bounds(0.0, 0.0, math.inf)
    return Bounds(down(math.sqrt(max(total - error, 0))), math.sqrt(max(total, 0)), up(math.sqrt(total + error)))
