"""The continuous phase of a transfer function along the imaginary axis, factor by factor."""

import math
from typing import Any

import numpy as np

from qpspec.functions.ratio import Ratio
from qpspec.kernel.protocol import Function, noise
from qpspec.kernel.roots.winding import FULL_BUDGET, clearance, end_phases
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Cells, Floats, deflated
from qpspec.search.roots.rectangles import polynomial_roots

_SLANT = 1e-9  # the path leans this far to the right, and so passes roots on the axis
_LONG = 3e4  # radians of a delay, beyond which it pays to take its turning out


class PhaseLost(Exception):
    """A factor's turns could not be counted."""


def continuous_phase(G: Ratio, omega: Floats) -> Floats:
    """In radians. It starts from 90 degrees per power of s, plus the gain's angle: -180 degrees if negative."""
    if whole := G.whole_sides():
        return _of_whole_sides(G, whole, omega)
    sides = (G.zeros(), 1), (G.poles(), -1)
    factors = [(function, sign * power) for modes, sign in sides for function, power in modes.factors.items()]

    def turned(frequencies: Floats) -> Floats:
        total = -G.delay * frequencies
        for side in (1, -1):
            if (own := side * frequencies > 0).any():
                total[own] += sum(power * _turn(function, side, side * frequencies[own]) for function, power in factors)
        return total

    # The gain's angle is what the factors leave of the whole, at any frequency where that is not 0 or infinite.
    probes = np.array([0.1371, 0.4187, 0.7919]) / (G.ripple or abs(G.delay) or 1.0)
    phases = turned(np.append(probes, np.abs(omega) if G.is_real else omega))
    num, den = G.on_axis(phase=True).at(probes)
    i = int(np.nan_to_num(num.error / np.abs(num.coefs[0]) + den.error / np.abs(den.coefs[0]), nan=np.inf).argmin())
    gain = (np.angle(num.coefs[0, i] / den.coefs[0, i]) - phases[i] + math.pi + 1e-3) % (2 * math.pi) - math.pi - 1e-3
    zeros, poles = G.origin_orders
    phases = np.where(omega == 0, (zeros - poles) * math.pi / 2, phases[len(probes) :]) + gain
    return np.where((omega < 0) & G.is_real, -phases, phases)


def _of_whole_sides(G: Ratio, sides: tuple[Function, Function], omega: Floats) -> Floats:
    """For sides that may have a branch point at the origin, followed from just above it."""
    if not (G.is_real and omega.any()):
        raise PhaseLost
    start = 1e-12 * min(float(np.abs(omega[omega != 0]).min()), *G.corner_frequencies(), 1.0)
    frequencies = np.append(start, np.maximum(np.abs(omega), start))
    cells = Cells(frequencies * complex(_SLANT, 1), frequencies * 1e-20 + 1e-200)
    num, den = (
        nearest_branch(np.angle(side.enclose(cells, 0).coefs[0]), _followed(side, 1, start, frequencies))
        for side in sides
    )
    zeros, poles = G.origin_orders
    phases = num - den
    phases += nearest_branch(phases[0], float(zeros - poles - 1) * math.pi / 2) - phases[0]
    return np.asarray((phases[1:] - G.delay * np.abs(omega)) * np.where(omega < 0, -1, 1))


def _turn(function: Function, side: int, omega: Floats) -> Floats:
    """The phase at ``side * j * omega``, less that of the function's lowest Maclaurin coefficient."""
    if function.is_polynomial and (solved := polynomial_roots(function, 1e-10)).proof:
        z, radii, multiplicities = solved.discs
        # Seen from a root, the axis lies within 90 degrees of the direction to its foot.
        x, sense = np.abs(z.real)[:, None], np.where(z.real > radii, -1, 1)
        angles = np.arctan2(side * omega - z.imag[:, None], x) - np.arctan2(-z.imag[:, None] + 0.0, x)
        return np.asarray((sense * multiplicities) @ angles)
    start = min(_near_origin(function), float(omega.min()))
    is_long = omega.max() * function.longest_delay > _LONG
    frequencies = np.append(start, omega)
    rough = _followed(function.turning_form() if is_long else function, side, start, frequencies)
    cells = Cells(frequencies * complex(_SLANT, side), frequencies * 1e-20 + 1e-200)
    cells = cells._replace(precise=noise(function, cells) > 0.01)
    phases = nearest_branch(np.angle(function.enclose(cells, 0).coefs[0]), rough)
    first = function.enclose(Cells(np.zeros(1, dtype=complex), np.array([start]), precise=True), function.origin_order)
    limit = np.angle(first.coefs[-1, 0]) + side * function.origin_order * math.pi / 2
    return np.asarray(phases[1:] - nearest_branch(limit, phases[0]) + side * function.origin_order * math.pi / 2)


def nearest_branch(angles: Any, guesses: Any) -> Any:
    return angles + 2 * math.pi * np.rint((guesses - angles) / (2 * math.pi))


def _near_origin(function: Function) -> float:
    """A radius within which the lowest Maclaurin term rules."""
    order, radii = function.origin_order, 2.0 ** -np.arange(0.0, 600, 2) / (function.longest_delay or 1.0)
    for precise, trials in ((False, radii), (True, radii[::4])):
        cells = Cells(np.zeros(len(trials), dtype=complex), trials, precise=precise)
        f = deflated(function.enclose(cells, order + 2), order)
        if (rules := f.reach < 0.5 * np.abs(f.coefs[0])).any():
            return float(trials[rules.argmax()])
    raise PhaseLost


def _followed(function: Function, side: int, start: float, omega: Floats) -> Floats:
    """Within 90 degrees of the continuous phase on the slanted path, from pieces on which it turns by less."""
    is_batch, accepted = isinstance(function.longest_delay, np.ndarray), []
    delay = float(np.max(function.longest_delay))

    def judge(pieces: Boxes, depth: int) -> Boxes | None:
        middles, radii = pieces.middles_and_radii(0)
        real_parts, members = _SLANT * np.concatenate([pieces.low, pieces.high]), 0 * pieces.tag if is_batch else None
        centers = np.asarray(middles * complex(_SLANT, side), dtype=complex)
        cells = Cells(centers, radii, real_parts, members=members, precise=pieces.precise, turning=True)
        f = function.enclose(cells, 5)
        clear = clearance(f, True) > 10 * _SLANT * f.size
        ends = end_phases(f if f.rate is None else f._replace(rate=side * f.rate), pieces, True)
        accepted.append(np.array([pieces.low[0], pieces.high[0], ends[0], ends[-1]])[:, clear])
        parts = (1.05 * radii * delay).clip(4, 16 if f.rate is None else 4).astype(np.intp) * ~clear
        if depth > 3 and (doubtful := ~clear & ~pieces.precise & (radii < 1e-3 * middles)).any():
            pieces.precise[doubtful] = noise(function, cells.select(doubtful)) > 0.1
        is_stuck = (~clear & (radii < 1e-5 * _SLANT * middles)).any() or pieces.precise.sum() > 5000
        return None if is_stuck else pieces.split(parts)

    if refine(Boxes.geometric(start, 2 * start + float(omega.max()), delay), judge, Work(FULL_BUDGET)).size:
        raise PhaseLost
    table = np.concatenate(accepted, axis=1)
    low, high, entering, leaving = table[:, table[0].argsort()]
    turns = 2 * math.pi * np.append(0, np.cumsum(np.rint((leaving[:-1] - entering[1:]) / (2 * math.pi))))
    i = (np.searchsorted(low, omega, "right") - 1).clip(0)
    return np.asarray(entering[i] + turns[i] + (leaving - entering)[i] * (omega - low[i]) / (high - low)[i])
