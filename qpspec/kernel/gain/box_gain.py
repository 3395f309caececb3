"""The gain of a ratio on boxes of frequencies and parameters, for the peak search."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec.kernel.exclusion import BATCH, Tangent, line_cells
from qpspec.kernel.gain.peak import Gain, PeakSearch
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import rounding, up
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Floats, Mask, rescaled


class _Modulus:
    """Affine bounds: ``floor + slopes . t <= |f(t)| <= ceiling + upper_slopes . t`` on each box.

    With ``f``'s linear part turned so that it is ``a(t) + j b(t)`` and ``b(0) = 0``: ``a <= |a + jb|``, which is at
    most ``a + b**2 / (2a)`` where ``a > 0``. The triangle inequality takes over where that is better.
    """

    def __init__(self, f: Tangent) -> None:
        has_direction = f.size > 1e-290
        turned = f.slopes * np.where(has_direction, f.value.conj() / f.size, 1)
        self.slopes, across = turned.real, np.abs(turned.imag)
        along, sideways = np.abs(self.slopes).sum(axis=0), across.sum(axis=0)
        error = 2 * f.error - f.errors.sum(axis=0) - f.noise  # twice the room for rounding, as we turn it
        bend = np.where(f.size > 1.01 * along, up(sideways / (f.size - along) / 2, 20_000), np.inf)
        reach = f.slope_sizes.sum(axis=0)
        remainder = bend * sideways
        is_tangent = along + remainder < reach + 0.1 * along
        self.floor = f.size - error - 2e-290
        self.ceiling = f.size + error + np.where(is_tangent, remainder, reach) + 2e-290
        self.upper_slopes = np.where(is_tangent, self.slopes, 0)
        self.upper_scores = f.errors + np.where(is_tangent, bend * across, f.slope_sizes)


class BoxGain(Gain):
    """Lower bounds come from whole norms at single points, for which ``probe`` is asked.

    ``probe(boxes, i, signs, at_corner)`` names box i, and the corner of it at which the gain seems highest; or its
    middle. It offers what it finds to the search, and returns whether that may stop. Gains count to within ``rtol``.
    """

    batch = BATCH

    def __init__(
        self, num: Function, den: Function, rtol: float, probe: Callable[[Boxes, int, Floats, bool], bool]
    ) -> None:
        self._num, self._den, self._rtol, self._probe, self.proof = num, den, rtol, probe, num.proof & den.proof

    def _tangents(self, boxes: Boxes) -> tuple[Tangent, Tangent]:
        cells, direction, _ = line_cells(boxes, 0.0)
        bottom = self._den.enclose(cells, 1)
        return Tangent(rescaled(self._num.enclose(cells, 1), bottom.exponent), direction), Tangent(bottom, direction)

    def judge(self, boxes: Boxes, depth: int, peak: PeakSearch) -> tuple[Boxes, Mask] | None:
        top, bottom = self._tangents(boxes)
        n, d = _Modulus(top), _Modulus(bottom)
        signs = np.sign(np.nan_to_num(n.slopes * bottom.size - d.slopes * top.size))
        at_corner = (n.floor + (n.slopes * signs).sum(axis=0)) / (d.ceiling + (d.upper_slopes * signs).sum(axis=0))
        for gains in (at_corner, (top.size - top.noise) / (bottom.size + bottom.noise)):
            i = int(np.nan_to_num(gains).argmax())
            is_news = gains[i] > min(peak.lower * (1 + self._rtol / 4), peak.level)
            if is_news and self._probe(boxes, i, signs[1:, i], gains is at_corner):
                return None
        level = peak.level
        is_open = ~_is_below(n, d, level)
        scores = (
            n.upper_scores / level + bottom.errors + 1e-3 * peak.rtol * (top.slope_sizes / level + bottom.slope_sizes)
        )
        reducible = np.where(boxes.divisible, scores, 0).sum(axis=0)
        blurred = is_open & (reducible < 0.06 * (top.error / level + bottom.error))
        return boxes.narrowed(_contracted(boxes, n, d, level), scores, is_open & ~blurred), blurred

    def upper(self, boxes: Boxes) -> float:
        highest = 0.0
        for start in range(0, boxes.size, self.batch):
            if out_of_time():
                return math.inf
            top, bottom = self._tangents(boxes.select(slice(start, start + self.batch)))
            highest = max(highest, float(_ratio(_Modulus(top), _Modulus(bottom)).max()))
        return highest


def _is_below(n: _Modulus, d: _Modulus, level: float | Floats) -> NDArray[np.bool_]:
    """Whether ``|N| < level |D|`` on the whole box: the difference of the bounds is affine, so largest at a corner."""
    return np.asarray(n.ceiling + np.abs(n.upper_slopes - level * d.slopes).sum(axis=0) < level * d.floor)


def _contracted(boxes: Boxes, n: _Modulus, d: _Modulus, level: float) -> Boxes:
    """The part of each box where the level may be reached: within ``excess / |slope|`` of the worst corner."""
    slopes = n.upper_slopes - level * d.slopes
    size = n.ceiling + np.abs(slopes).sum(axis=0)
    excess = size - level * d.floor + rounding(16, size + level * np.abs(d.floor))
    depth = np.nan_to_num(1.001 * np.abs(excess / slopes), nan=2, posinf=2)
    return boxes.part(np.where(slopes > 0, 1 - depth, -1), np.where(slopes < 0, depth - 1, 1))


def _ratio(n: _Modulus, d: _Modulus) -> Floats:
    """A level that holds on each box: the ratio at the worst corner, found by Dinkelbach's iteration and checked."""
    level = n.ceiling / d.floor
    for _ in range(4):
        signs = np.sign(n.upper_slopes - level * d.slopes)
        level = (n.ceiling + (n.upper_slopes * signs).sum(axis=0)) / (d.floor + (d.slopes * signs).sum(axis=0))
    level = up(level, 1000)
    return np.where((level > 0) & _is_below(n, d, level), level, np.inf)
