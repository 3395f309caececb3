"""The number of roots in a box, by the argument principle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.limits import MAX_ROOTS
from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.kernel.roots.discs import Box
from qpspec.kernel.subdivision import Pieces, refine
from qpspec.kernel.taylor import Discs, Enclosure, Floats, U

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
    """For each box its roots with multiplicity, or None if one lies within about ``finest`` of its edge."""
    contour = _Contour(evaluator, boxes, finest)
    if len(refine(contour.first_pieces(), contour.judge, budget).low):
        raise OverBudget
    return contour.counts()


class Edges:
    """The edges of some boxes, anticlockwise, and the phases on the pieces of them that were accepted.

    Neighbouring pieces share a point, at which ``arg f`` is within 90 degrees of the phase that each has there. So the
    principal differences of those phases, and their changes along the pieces, add up to the winding of ``f`` exactly.
    Of a ``halved`` box, which is symmetric and for a real function, the upper half is enough.
    """

    def __init__(self, boxes: Sequence[Sequence[float]], halved: Sequence[bool]) -> None:
        edges = []
        for index, ((left, right, bottom, top), is_halved) in enumerate(zip(boxes, halved, strict=True)):
            if is_halved:
                bottom = 0.0
            else:
                edges.append((left, right, bottom, 0, 1, index))
            edges += [(bottom, top, right, 1, 1, index), (left, right, top, 0, -1, index)]
            edges.append((bottom, top, left, 1, -1, index))
        self.low, self.high, self._level, vertical, self._sense, owner = np.array(edges, dtype=float).T
        self._vertical, self.owner = vertical > 0, owner.astype(np.intp)
        self.failed = np.zeros(len(boxes), dtype=bool)
        self._halved = halved
        self._accepted: list[list[Any]] = []

    def discs(self, pieces: Pieces) -> tuple[Discs, NDArray[np.bool_]]:
        """Discs whose diameters cover the pieces, and which of those are vertical."""
        middles, radii = pieces.middles_and_radii()
        vertical, level = self._vertical[pieces.tag], self._level[pieces.tag]
        centers = np.where(vertical, level + 1j * middles, middles + 1j * level)
        return Discs(centers, radii, np.where(vertical, level, pieces.low)), vertical

    def accept(self, pieces: Pieces, which: Any, *phases: Floats) -> None:
        """``phases`` holds one array if the phase is constant along a piece, or else those at its low and high ends."""
        self._accepted.append([column[which] for column in (pieces.tag, pieces.low + pieces.high, *phases)])

    def counts(self) -> list[int | None]:
        """For each box its roots, or None if it has ``failed``. The others' pieces must all have been accepted."""
        if self.failed.all():
            return [None] * len(self.failed)
        tags, positions, *phases = (np.concatenate(column) for column in zip(*self._accepted, strict=True))
        sense = self._sense[tags]
        order = np.lexsort((positions * sense, tags))
        if len(phases) == 2:
            phases = [np.where(sense > 0, *ends) for ends in (phases, phases[::-1])]
        turns = [own[order] / (2 * math.pi) for own in phases]
        entering, leaving = turns[0], turns[-1]
        jumps = np.rint(entering[1:] - leaving[:-1])
        ends = np.searchsorted(self.owner[tags[order]], np.arange(len(self.failed) + 1)).tolist()
        return [
            None if failed else _winding(float(entering[i]), float(leaving[k - 1]), int(jumps[i : k - 1].sum()), halved)
            for i, k, failed, halved in zip(ends, ends[1:], self.failed, self._halved, strict=False)
        ]


def _winding(first: float, last: float, jumps: int, halved: bool) -> int:
    """From the phases in turns, and the whole turns that they jump. A half contour starts and ends at real values."""
    return round(2 * last) - round(2 * first) - 2 * jumps if halved else round(last - first) - jumps


class _Contour(Edges):
    def __init__(self, evaluator: Evaluator, boxes: Sequence[Box], finest: float) -> None:
        super().__init__(boxes, [evaluator.product.is_real and box.is_symmetric for box in boxes])
        self._evaluator, self._finest = evaluator, finest
        self._precise_left = _MOST_PRECISE_PIECES

    def first_pieces(self) -> Pieces:
        turns = (self.high - self.low) * (self._evaluator.longest_delay * 0.6)
        # On a left edge a delayed term usually rules, so cutting it finely at once saves a round.
        most = np.where(self._vertical & (self._sense < 0) & (turns < 800), turns, 64)
        parts = np.minimum(turns, most).astype(np.intp) + min(10 + 2 * self._evaluator.product.degree, 64)
        return Pieces.between(self.low, self.high).split(parts)

    def judge(self, pieces: Pieces, depth: int) -> NDArray[np.intp]:
        discs, vertical = self.discs(pieces)
        centers, radii = discs.centers, discs.radii
        f = self._evaluator.enclose(discs, _ORDERS[min(depth, len(_ORDERS) - 1)], depth > 0 and pieces.precise)
        clear = clearance(f, vertical) > 0
        if clear.all():
            self.accept(pieces, slice(None), np.angle(f.coefs[0]))
            return np.zeros(len(clear), dtype=np.intp)
        self.accept(pieces, clear, np.angle(f.coefs[0]))
        unclear = ~clear
        turn = radii * self._evaluator.longest_delay
        least = 8 if np.count_nonzero(unclear) < 32 and not pieces.precise.any() else 2
        parts = (np.minimum(turn * 1.05, 15).astype(np.intp) + 1).clip(least) * unclear
        if depth >= 2:
            doubtful = unclear & ~pieces.precise & (turn < 1) & ~(f.error < 0.25 * np.abs(f.coefs[0]))
            self._go_precise(pieces, centers, doubtful, parts)
            owners = self.owner[pieces.tag]
            self.failed[owners[unclear & (radii < self._finest + 4 * U * np.abs(pieces.low + pieces.high))]] = True
            parts[self.failed[owners]] = 0
        return parts

    def _go_precise(self, pieces: Pieces, centers: Any, doubtful: NDArray[np.bool_], parts: NDArray[np.intp]) -> None:
        if doubtful.any():
            noisy = doubtful.nonzero()[0][self._evaluator.noise(centers[doubtful]) > 0.1]
            pieces.precise[noisy], parts[noisy] = True, 1
        self._precise_left -= parts[pieces.precise].sum()
        if self._precise_left < 0:
            raise OverBudget
