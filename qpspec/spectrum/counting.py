"""The number of roots in a box, by the argument principle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.enclosures.evaluator import Evaluator
from qpspec.enclosures.subdivision import Pieces, refine
from qpspec.enclosures.taylor import Discs, Enclosure, Floats, U
from qpspec.limits import MAX_ROOTS
from qpspec.spectrum.discs import Box

FULL_BUDGET = 6 * MAX_ROOTS
_MOST_PRECISE_PIECES = 30_000
_ORDERS = (3, 3, 5, 5, 8)  # pieces that keep failing lie near clusters, where the remainder dominates
_POWERS_OF_J = np.array([1, 1j, -1, -1j] * 3)[:, None]


class OverBudget(Exception):
    """A contour needs more pieces, or more time, than it may have."""


def clearance(f: Enclosure, vertical: Any) -> Floats:
    """A lower bound of ``Re(f / a_0) |a_0|`` on each disc's horizontal or vertical diameter.

    With ``d`` the diameter's direction, it is ``|a_0| - sum_k |Re(a_k d**k conj(a_0))| / |a_0| - error``. Where it is
    positive, ``f`` has no root and ``arg f`` stays within 90 degrees of ``arg a_0``. The margin of 1e-11 exceeds
    the rounding here, and keeps the angle clear of 90 degrees by more than rounding.
    """
    moduli = np.abs(f.coefs)
    turned = f.coefs[1:] * (f.coefs[0].conj() / moduli[0])
    turned *= np.where(vertical, _POWERS_OF_J[1 : len(moduli)], 1)
    return np.asarray(moduli[0] - np.abs(turned.real).sum(axis=0) - f.error - 1e-11 * moduli.sum(axis=0))


def count_roots(
    evaluator: Evaluator, boxes: Sequence[Box], finest: float, budget: float = FULL_BUDGET
) -> list[int | None]:
    """For each box its roots with multiplicity, or None if one lies within about ``finest`` of its edge.

    Neighbouring pieces share a point, at which ``arg f`` is within 90 degrees of both their ``arg a_0``. So the
    principal differences of the ``arg a_0`` add up to the winding of ``f`` exactly.
    """
    contour = _Contour(evaluator, boxes, finest)
    if len(refine(contour.first_pieces(), contour.judge, budget).low):
        raise OverBudget
    return contour.counts()


class _Contour:
    """The edges of some boxes, anticlockwise. Of a real function on a symmetric box, the upper half is enough."""

    def __init__(self, evaluator: Evaluator, boxes: Sequence[Box], finest: float) -> None:
        self._evaluator, self._finest = evaluator, finest
        self._halved = [evaluator.product.is_real and box.is_symmetric for box in boxes]
        edges = []
        for index, ((left, right, bottom, top), halved) in enumerate(zip(boxes, self._halved, strict=True)):
            if halved:
                bottom = 0.0
            else:
                edges.append((left, right, bottom, 0, 1, index))
            edges += [(bottom, top, right, 1, 1, index), (left, right, top, 0, -1, index)]
            edges.append((bottom, top, left, 1, -1, index))
        self._low, self._high, self._level, vertical, self._sense, owner = np.array(edges, dtype=float).T
        self._vertical, self._owner = vertical > 0, owner.astype(np.intp)
        self._failed = np.zeros(len(boxes), dtype=bool)
        self._precise_left = _MOST_PRECISE_PIECES
        self._accepted: list[tuple[Any, ...]] = []

    def first_pieces(self) -> Pieces:
        turns = (self._high - self._low) * (self._evaluator.longest_delay * 0.6)
        parts = np.minimum(turns, 64).astype(np.intp) + min(10 + 2 * self._evaluator.product.degree, 64)
        return Pieces.between(self._low, self._high).split(parts)

    def judge(self, pieces: Pieces, depth: int) -> NDArray[np.intp]:
        middles, radii = pieces.middles_and_radii()
        vertical, level = self._vertical[pieces.tag], self._level[pieces.tag]
        centers = np.where(vertical, level + 1j * middles, middles + 1j * level)
        discs = Discs(centers, radii, np.where(vertical, level, pieces.low))
        f = self._evaluator.enclose(discs, _ORDERS[min(depth, len(_ORDERS) - 1)], depth > 0 and pieces.precise)
        clear = clearance(f, vertical) > 0
        if clear.all():
            self._accepted.append((pieces.tag, middles, f.coefs[0]))
            return np.zeros(len(clear), dtype=np.intp)
        self._accepted.append((pieces.tag[clear], middles[clear], f.coefs[0, clear]))
        unclear = ~clear
        turn = radii * self._evaluator.longest_delay
        least = 8 if np.count_nonzero(unclear) < 32 and not pieces.precise.any() else 2
        parts = (np.minimum(turn * 1.05, 15).astype(np.intp) + 1).clip(least) * unclear
        if depth >= 2:
            doubtful = unclear & ~pieces.precise & (turn < 1) & ~(f.error < 0.25 * np.abs(f.coefs[0]))
            self._go_precise(pieces, centers, doubtful, parts)
            owners = self._owner[pieces.tag]
            self._failed[owners[unclear & (radii < self._finest + 8 * U * np.abs(middles))]] = True
            parts[self._failed[owners]] = 0
        return parts

    def _go_precise(self, pieces: Pieces, centers: Any, doubtful: NDArray[np.bool_], parts: NDArray[np.intp]) -> None:
        if doubtful.any():
            noisy = doubtful.nonzero()[0][self._evaluator.noise(centers[doubtful]) > 0.1]
            pieces.precise[noisy], parts[noisy] = True, 1
        self._precise_left -= parts[pieces.precise].sum()
        if self._precise_left < 0:
            raise OverBudget

    def counts(self) -> list[int | None]:
        tags, positions, values = (np.concatenate(column) for column in zip(*self._accepted, strict=True))
        order = np.lexsort((positions * self._sense[tags], tags))
        turns = np.angle(values[order]) / (2 * math.pi)
        ends = np.searchsorted(self._owner[tags[order]], np.arange(len(self._failed) + 1)).tolist()
        return [
            None if failed else _winding(turns[start:end], halved)
            for start, end, failed, halved in zip(ends, ends[1:], self._failed, self._halved, strict=False)
        ]


def _winding(turns: Floats, halved: bool) -> int:
    """Each step of over half a turn crosses the branch cut. A half contour starts and ends at real values."""
    crossings = -int(np.rint(turns[1:] - turns[:-1]).sum())
    first, last = float(turns[0]), float(turns[-1])
    return 2 * crossings + round(2 * last) - round(2 * first) if halved else crossings - round(first - last)
