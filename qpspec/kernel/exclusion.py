"""Whether a function can vanish on boxes of frequencies and parameters, and how small it can get there."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import UNDERFLOW, above, below, down, rounding, times_two_to, up
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Cells, Complexes, Floats, Mask, Taylor
from qpspec.models.exact import exact

PRECISE_COST = 200  # boxes that one in high precision is charged as
BATCH = 4096  # boxes whose work arrays stay in cache


class Tangent:
    """The linear part of a model: ``|f / 2**exponent - value - sum_i slopes[i] t_i| <= error`` for all ``|t_i| <= 1``.

    Variable 0 is ``(t - shift) / direction``, and the others are the parameters. ``error`` has room for the rounding
    of a projection of the linear part. Of it, ``errors[i]`` is what cutting side i would reduce, ``noise`` the rest.
    """

    def __init__(self, f: Taylor, direction: Any = 1.0, shift: Any = 0.0) -> None:
        slope = f.coefs[1] if len(f.coefs) > 1 else np.zeros(len(f.error))
        self.value, self.exponent = f.coefs[0] + slope * shift, f.exponent
        remainder = np.abs(f.coefs[2:]).sum(axis=0)
        if f.drift:
            self.slopes, self.errors = np.vstack([slope * direction, f.drift.slopes]), f.drift.errors.copy()
            self.noise = f.error
        else:
            self.slopes, self.errors, self.noise = (slope * direction)[None], f.error[None].copy(), 0 * remainder
        self.errors[0] += remainder
        self.size, self.slope_sizes = np.abs(self.value), np.abs(self.slopes)
        rest = self.errors.sum(axis=0)
        sizes = self.size + np.abs(slope) + self.slope_sizes[1:].sum(axis=0) + rest
        self.error = up(self.noise + rest + rounding(24 + 2 * len(self.slopes), sizes), 1000)


def line_cells(boxes: Boxes, x: float | Fraction) -> tuple[Cells, Any, Any]:
    """Cells that cover boxes on the line ``Re s = x``, and its direction and shift. A float means its decimal."""
    middles, radii = boxes.middles_and_radii()
    offset = float(exact(x) - Fraction(float(x))) if x else 0.0
    centers = float(x) + 1j * middles[0]
    reach = up(radii[0] + abs(offset), 4) + np.abs(centers) * 1e-25 + 1e-200
    real_parts = np.repeat([[below(exact(x))], [above(exact(x))]], boxes.size, axis=1)
    cells = Cells(centers, reach, real_parts, middles[1:], radii[1:], precise=boxes.precise)
    return cells, 1j * (radii[0] / reach), offset / reach


def tangent_on_line(
    function: Function, boxes: Boxes, x: float | Fraction, order: int = 1, zeros_only: bool = False
) -> Tangent:
    cells, direction, shift = line_cells(boxes, x)
    tangent = Tangent(function.enclose(cells._replace(zeros_only=zeros_only), order), direction, shift)
    # A disc is never smaller than the distance from the double x to its decimal, however finely the line is cut.
    stays = tangent.errors[0] * (direction.imag < 0.5)
    tangent.noise, tangent.errors[0] = tangent.noise + stays, tangent.errors[0] - stays
    return tangent


class Exclusion:
    """For any unit ``u``, ``|f| >= |Re(u value)| - sum_i |Re(u slopes[i])| - error`` on the whole box.

    The linear part fills a polygon with two sides for each variable. The directions tried are the normals of those
    sides, and that of the polygon's point nearest to zero.
    """

    def __init__(
        self, function: Function, boxes: Boxes, x: float | Fraction, order: int = 1, zeros_only: bool = True
    ) -> None:
        self.tangent = f = tangent_on_line(function, boxes, x, order, zeros_only)
        nearest = _nearest(f)
        directions = np.vstack([nearest, 1j * f.slopes]).conj()
        sizes = np.vstack([np.abs(nearest), f.slope_sizes])
        directions = np.where(sizes > 1e-290, directions / sizes, 1)
        self._values = (directions * f.value).real
        self._slopes = directions.real[:, None] * f.slopes.real - directions.imag[:, None] * f.slopes.imag
        self._reaches = np.abs(self._slopes).sum(axis=1)
        self.margin = (np.abs(self._values) - self._reaches).max(axis=0)
        self.is_clear: Mask = f.error < self.margin

    @cached_property
    def holds_zero(self) -> Mask:
        """Unproved: where zero lies well inside the polygon."""
        return np.asarray(self.margin < -2 * self.tangent.error)

    @property
    def scores(self) -> Floats:
        """What cutting each side would gain: less error, or else a closer location of the zero."""
        return self.tangent.errors + self.tangent.slope_sizes * np.where(self.holds_zero, 1, 1e-14)

    def is_blurred(self, divisible: Mask) -> Mask:
        """Whether rounding, and not the size of the box, is what keeps it open."""
        reducible = np.where(divisible, self.scores, 0).sum(axis=0)
        # A lumped delay blames a tenth of its radius on the sides, and must not pass for rounding.
        return np.asarray((reducible < 0.06 * self.tangent.error) | ~divisible.any(axis=0))

    def contracted(self, boxes: Boxes) -> Boxes:
        """Smaller boxes with the same zeros: each direction confines ``t_i`` to ``(-value +- the rest) / slope_i``."""
        sizes = np.abs(self._slopes)
        middle = -self._values[:, None] / self._slopes
        reach = (self._reaches[:, None] - sizes + 1.5 * self.tangent.error) / sizes
        usable = np.isfinite(middle) & np.isfinite(reach)
        low, high = np.where(usable, middle - reach, -1), np.where(usable, middle + reach, 1)
        return boxes.part(low.max(axis=0), high.min(axis=0))


def _nearest(f: Tangent) -> Complexes:
    """Roughly the polygon's point nearest to zero, by descent along one variable at a time."""
    point, places = f.value.astype(complex), np.zeros(f.slopes.shape)
    steps = np.where(f.slope_sizes > 1e-290, 1 / f.slopes, 0)
    for i in [*range(len(places))] * 2:
        place = (places[i] - (point * steps[i]).real).clip(-1, 1)
        point += (place - places[i]) * f.slopes[i]
        places[i] = place
    return point


def least_modulus(function: Function, boxes: Boxes, x: float | Fraction, work: Work, order: int = 1) -> float:
    """A lower bound of ``|f|`` on ``boxes`` at the line x, at least half the least value; 0 if none is found."""
    least = smallest_seen = math.inf

    def judge(batch: Boxes, depth: int) -> Boxes | None:
        nonlocal least, smallest_seen
        test = Exclusion(function, batch, x, order, zeros_only=False)
        f = test.tangent
        bounds = times_two_to(f.exponent, down(test.margin - f.error, 16)) - UNDERFLOW
        smallest_seen = min(smallest_seen, times_two_to(f.exponent, f.size + f.noise).min())
        is_open = ~(test.is_clear & (bounds > 0.55 * smallest_seen))
        least = min(least, bounds[~is_open].min(initial=np.inf))
        if (test.is_blurred(batch.divisible) & ~test.is_clear).any():
            return None
        scores = f.errors + f.slope_sizes * np.where(test.margin < 0.6 * f.size, 0.3, 1e-14)
        return batch.select(is_open).halved(scores[:, is_open])

    return 0.0 if refine(boxes, judge, work, BATCH).size else max(float(least), 0.0)
