"""Roots that the user knows of, such as that at 0 of a consensus network, proved and divided out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qpspec._support.display import complex_text
from qpspec._support.errors import InputError, LimitError
from qpspec.functions.modes import Modes
from qpspec.kernel import elementary, taylor
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import MANY, down, rounding, times_two_to, up
from qpspec.kernel.taylor import Cells, Complexes, Taylor

NEXT_TO = 1e-6  # of the point's modulus, plus the distance over which the function bends
_ORDER = 12


def ignoring(modes: Modes, points: Sequence[complex]) -> Modes:
    """``modes`` without one root next to each of the ``points``; an `InputError` if there is none."""
    if not points:
        return modes
    if any(function.estimate is function for function in modes.factors):
        raise LimitError(f"no root can be ignored, since {modes.proof.reason}")
    factors = dict(modes.factors)
    for point, wanted in Counter(points).items():
        found = [(own, function) for function in factors if (own := roots_next_to(function, point, wanted))]
        for (center, radius, count), function in sorted(found, key=lambda item: abs(item[0][0] - point)):
            while factors[function] and (taken := count if radius else min(count, wanted)) and wanted:
                if taken > wanted:
                    raise InputError(f"{count} roots lie next to {complex_text(point)}; list it once for each of them")
                wanted, factors[function] = wanted - taken, factors[function] - 1
                if not (function.is_polynomial and function.degree == taken):
                    factors[Deflated(function, center, radius, taken)] = 1
        if wanted:
            how_many = "no root lies" if wanted == points.count(point) else "too few roots lie"
            raise InputError(f"{how_many} next to {complex_text(point)}, which is to be ignored")
        factors = {function: power for function, power in factors.items() if power}
    return replace(modes, factors=factors, ignored=modes.proof)


def roots_next_to(function: Function, point: complex, wanted: int) -> tuple[complex, float, int] | None:
    """The centre and the radius of a disc next to ``point``, and how many roots it is proved to hold.

    By Rouché's theorem that is m where ``|a_m|`` exceeds the other coefficients and the error together.
    """
    if not point and function.origin_order:
        return 0j, 0.0, function.origin_order
    for count in (*range(wanted, 0, -1), wanted + 1):
        reach, center = NEXT_TO * (abs(point) + bending_length(function, point, count)), complex(point)
        for _ in range(4):  # Newton's method, on the derivative whose root is the middle of the cluster
            coefs = _on_discs(function, center, [reach], count).coefs[:, 0]
            step = complex(reach * coefs[count - 1] / (count * coefs[count]))
            center -= step.real if function.is_real and not point.imag else step
            if not abs(center - point) < reach:
                break
        else:
            radii = np.maximum(reach * 0.03 ** np.arange(14), 4 * np.spacing(abs(center)))
            f = _on_discs(function, center, radii, count + 2)
            holds = down(2 * np.abs(f.coefs[count]), MANY) > up(f.size, MANY)
            if holds.any():
                return center, float(radii[holds].min()), count
    return None


def bending_length(function: Function, point: complex, count: int) -> float:
    """About how far from ``point`` the terms of higher order than ``count`` begin to matter; 1 if there are none."""
    unit = 1e-3 / (function.longest_delay or 1)
    sizes = np.abs(_on_discs(function, point, [unit], count + 3).coefs[count:, 0])
    length = unit * float(((sizes[0] / sizes[1:]) ** (1 / np.arange(1, 4))).min())
    return length if 0 < length < math.inf else float(length > 0)


def _on_discs(function: Function, center: complex, radii: Any, order: int, precise: bool = True) -> Taylor:
    radii = np.maximum(radii, 1e-200)
    return taylor.normalised(function.enclose(Cells(np.full(len(radii), center + 0j), radii, precise=precise), order))


class Deflated(Function):
    """``f / prod(s - r_i)`` for ``count`` roots ``r_i`` of f within ``radius`` of ``center``."""

    def __init__(self, function: Function, center: complex, radius: float, count: int) -> None:
        self._function, self._center, self._radius, self._count = function, center, radius, count
        self.proof, self.longest_delay = function.proof, function.longest_delay
        self.is_polynomial, self.is_advanced = function.is_polynomial, function.is_advanced
        self.branch_line = function.branch_line
        self.is_real = function.is_real and not center.imag
        self.estimate, self.left_out = function.estimate, function.left_out + (center,) * count
        self.most_pieces, self.most_order = function.most_pieces, function.most_order
        self.degree = function.degree - count * function.is_polynomial

    @property
    def origin_order(self) -> int:
        own = self._function.origin_order
        return max(own - self._count, 0) if abs(self._center) <= self._radius else own

    @property
    def operators(self) -> Sequence[Any]:
        return self._function.operators

    def tail_radius(self, x: float) -> float | None:
        return self._function.tail_radius(x)

    def side_bound(self, height: float, side: int) -> float:
        return self._function.side_bound(height, side)

    def is_clear_right_of(self, x: float) -> bool:
        return self._function.is_clear_right_of(x)

    def chain_arrives_from_right(self) -> bool:
        return self._function.chain_arrives_from_right()

    def guesses(self) -> Complexes:
        guesses = self._function.guesses()
        is_near = np.abs(guesses - self._center) < self._radius + NEXT_TO * np.abs(guesses).max(initial=0)
        nearest = np.argsort(np.abs(guesses - self._center))[: self._count]
        return np.delete(guesses, nearest[is_near[nearest]]) if self._radius else guesses

    def enclose(self, cells: Cells, order: int) -> Taylor:
        cells = cells._replace(turning=False)
        f = taylor.normalised(self._function.enclose(cells, max(order, 1)))
        offset = self._offset(cells)
        inverse = taylor.normalised(elementary.inverse(offset._replace(error=up(offset.error + self._radius)), order))
        far = taylor.normalised(taylor.truncated(taylor.multiply(f, taylor.power(inverse, self._count)), order))
        radii, models = self._about_center
        extent = up(np.abs(cells.centers - self._center) + cells.radii * cells.bounded, 16)
        errors = np.where(radii[:, None] > extent, (np.log2(models.error) + models.exponent)[:, None], np.inf)
        best, least = errors.argmin(axis=0), errors.min(axis=0)
        is_near = least < np.nan_to_num(np.log2(far.error) + far.exponent, nan=np.inf, posinf=np.inf)
        if not cells.bounded:
            is_near = extent < radii[(np.log2(models.error) + models.exponent).argmin()]
        if not is_near.any():
            return far
        near = _moved(
            models.select(best[is_near]), taylor.scaled(offset.select(is_near), 1 / radii[best[is_near]]), order
        )
        return taylor.gathered([(slice(None), far), (is_near, near)], len(extent))

    def _offset(self, cells: Cells) -> Taylor:
        s = taylor.variable(cells)
        s.coefs[0] -= self._center
        return s._replace(error=rounding(2, np.abs(s.coefs[0])))

    @cached_property
    def _about_center(self) -> tuple[taylor.Floats, Taylor]:
        """Models on discs of several radii R about the centre, in ``t = (s - center) / R``.

        For a root ``t_0`` with ``|t_0| <= eta``, ``f / (t - t_0)`` is the divided difference of ``f = P + E``. That of
        P is within ``sum |a_k| eta / (1 - eta)`` of ``(P - a_0) / t``; that of E is at most ``2 error / (1 - eta)``.
        """
        top = math.frexp(abs(self._center) + bending_length(self._function, self._center, self._count))[1]
        exponents = np.arange(top + 2, top - 30, -2.0)
        radii = times_two_to(exponents)
        f = _on_discs(self._function, self._center, radii, _ORDER + self._count)
        eta = up(self._radius / radii)
        for _ in range(self._count):
            remainder = (2 * f.error + np.abs(f.coefs[2:]).sum(axis=0) * eta) / (1 - eta)
            f = Taylor(f.coefs[1:], np.where(eta < 0.5, up(remainder, 40), np.inf), f.exponent - exponents)
        return radii, f._replace(error=np.nan_to_num(f.error, nan=np.inf, posinf=np.inf))


def _moved(f: Taylor, t: Taylor, order: int) -> Taylor:
    """``f`` at the model ``t``, which stays in the unit disc, by Horner's rule."""
    none = np.zeros(len(f.error))
    result = Taylor(np.vstack([f.coefs[-1], *[none] * max(order, 1)]), none)
    for coef in f.coefs[-2::-1]:
        result = taylor.add([taylor.multiply(result, t), Taylor(coef[None], none)])
    return taylor.truncated(Taylor(result.coefs, up(result.error + f.error), f.exponent), order)
