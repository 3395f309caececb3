"""First-order Taylor models in several variables, on batches of cells.

As in `enclosures.taylor`, overflow gives infinite or NaN bounds, and every test has the form ``bound < value``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.taylor import Floats, U

_UNDERFLOW = 1e-300
_SLACK = 1 + 1e-13  # covers the rounding of the bounds themselves, for up to hundreds of variables


@dataclass(frozen=True, eq=False)
class Jet:
    """``f(t) = value + eta + sum_i slopes[i] t_i + rest(t)`` for all ``|t_i| <= 1``; the last axis is the cell.

    ``|rest| <= sum_i errors[i]``, where row ``i`` is the share that halving variable ``i`` would reduce.
    ``|eta| <= noise`` is what no halving reduces. Variable 0 moves s, and the others are parameters. Unless `lumped`
    went into the jet, ``eta`` does not depend on the parameters.
    """

    value: NDArray[Any]
    noise: Floats
    slopes: NDArray[Any]
    errors: Floats

    @classmethod
    def variable(cls, value: NDArray[Any], noise: Any, slope: Any, row: int, rows: int) -> Jet:
        slopes = np.zeros((rows, len(value)), dtype=value.dtype)
        slopes[row] = slope
        return cls(value, noise + np.zeros(len(value)), slopes, np.zeros(slopes.shape))

    @cached_property
    def size(self) -> Floats:
        return np.abs(self.value)

    @cached_property
    def slope_sizes(self) -> Floats:
        return np.abs(self.slopes)

    @cached_property
    def moves(self) -> Floats:
        """Each variable's share of a bound on ``|f - value - eta|``."""
        return self.slope_sizes + self.errors

    @cached_property
    def spread(self) -> Floats:
        return np.asarray(self.moves.sum(axis=0))

    @cached_property
    def error(self) -> Floats:
        """The distance from the linear part, with room for the rounding of a projection of that part."""
        rounding = (self.size + self.spread) * ((16 + 2 * len(self.slopes)) * U)
        return np.asarray((self.noise + self.errors.sum(axis=0) + rounding) * _SLACK)

    def range(self) -> tuple[Floats, Floats]:
        """Bounds of a real jet."""
        reach = (self.noise + self.spread + 2 * U * self.size) * _SLACK
        return self.value - reach, self.value + reach

    def __mul__(self, other: Jet) -> Jet:
        """``(a + eta_a + da)(b + eta_b + db)``, with ``|da db| <= A B`` shared out as ``(A_i B + B_i A) / 2``."""
        a, b = self, other
        loose_a, loose_b = a.noise + 4 * U * a.size, b.noise + 4 * U * b.size
        errors = a.moves * (loose_b + b.spread / 2) + b.moves * (loose_a + a.spread / 2)
        errors += a.size * b.errors + b.size * a.errors
        errors *= _SLACK
        errors += _UNDERFLOW
        noise = (loose_a * (b.size + b.noise) + a.size * b.noise) * _SLACK + _UNDERFLOW
        return Jet(a.value * b.value, noise, a.value * b.slopes + b.value * a.slopes, errors)

    def scaled(self, factor: Any) -> Jet:
        """Times a number, or one for each cell, which may itself have been rounded."""
        size = np.abs(factor) * _SLACK
        noise = (self.noise + 5 * U * self.size) * size + _UNDERFLOW * (1 + self.size)
        errors = (self.errors + 5 * U * self.slope_sizes) * size + _UNDERFLOW * (1 + self.spread)
        return Jet(self.value * factor, noise, self.slopes * factor, errors)

    def composed(self, value: NDArray[Any], slope: NDArray[Any], first: Any, second: Any) -> Jet:
        """``phi(f)``, given ``phi`` and ``phi'`` at ``self.value`` within 32u, and bounds of ``|phi'|``, ``|phi''|``.

        ``phi(c + eta + d) = phi(c + eta) + phi'(c + eta) d + r``, with ``|r| <= second |d|**2 / 2``.
        """
        loose = second * (self.noise + self.spread / 2) + 40 * U * first
        errors = (np.abs(slope) * self.errors + loose * self.moves) * _SLACK + _UNDERFLOW
        noise = (first * self.noise + 32 * U * np.abs(value)) * _SLACK + _UNDERFLOW
        return Jet(value, noise, slope * self.slopes, errors)

    def lumped(self, value: Any, radius: Floats, blamed: float) -> Jet:
        """A function of this jet that is within ``radius`` of ``value``; the part ``blamed`` counts as errors."""
        shares = (self.moves + _UNDERFLOW) / (self.spread + _UNDERFLOW * len(self.moves))
        errors = shares * (radius * (blamed * _SLACK)) + _UNDERFLOW
        return Jet(value, radius * ((1 - blamed) * _SLACK), np.zeros_like(self.slopes), errors)

    def where(self, keep: NDArray[np.bool_], other: Jet) -> Jet:
        pairs = zip(self.arrays, other.arrays, strict=True)
        return Jet(*(np.where(keep, own, others) for own, others in pairs))

    def select(self, index: Any) -> Jet:
        return Jet(*(array[..., index] for array in self.arrays))

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return self.value, self.noise, self.slopes, self.errors


def add(jets: Sequence[Jet]) -> Jet:
    """A sum of ``n`` jets rounds each part by at most ``n u`` of the sum of moduli."""
    if len(jets) == 1:
        return jets[0]
    gamma = len(jets) * U
    noise: Any = sum(jet.noise + gamma * jet.size for jet in jets)
    errors: Any = sum(jet.errors + gamma * jet.slope_sizes for jet in jets)
    value: Any = sum(jet.value for jet in jets)
    slopes: Any = sum(jet.slopes for jet in jets)
    return Jet(value, noise * (_SLACK + gamma), slopes, errors * (_SLACK + gamma))


def real_function(kind: str, x: Jet, exponent: float = 1.0) -> Jet:
    """The atom ``kind`` of a real jet, on the part of each cell where it is defined."""
    c, (low, high) = x.value, x.range()
    if kind in ("sin", "cos"):
        value, slope = (np.sin(c), np.cos(c)) if kind == "sin" else (np.cos(c), -np.sin(c))
        return x.composed(value, slope, 1.0, 1.0).where(x.spread < 1.4, x.lumped(0 * c, np.ones(len(c)), 1))
    if kind == "exp":
        top = np.exp(high) * _SLACK
        return x.composed(np.exp(c), np.exp(c), top, top)
    if kind in ("inverse", "log"):
        # Of x / 2**n near 1, since a derivative that underflowed would drop the remainder.
        scale = np.ldexp(1.0, -np.frexp(c)[1].clip(-1000, 1000))
        unit = x.scaled(scale)
        low, high = unit.range()
        steepest = 1 / np.abs(np.maximum(np.maximum(low, -high), 0))
        if kind == "log":
            return unit.composed(np.log(c), 1 / unit.value, steepest, steepest**2)
        return unit.composed(1 / unit.value, -1 / unit.value**2, steepest**2, 2 * steepest**3).scaled(scale)
    top = np.maximum(high, 0) ** exponent * (1 + 1e-12)
    smooth = real_function("exp", real_function("log", x).scaled(exponent))
    return smooth.where(low > high / 4, x.lumped(top / 2, top / 2, 1))
