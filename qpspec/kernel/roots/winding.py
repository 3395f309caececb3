"""The number of roots in a rectangle, by the argument principle."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpspec._support.limits import MAX_ROOTS
from qpspec.kernel.compiled import NEAR_EDGE
from qpspec.kernel.protocol import Function, noise
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.rounding import rounding
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Cells, Floats, Indices, Mask, Taylor

FULL_BUDGET = 6 * MAX_ROOTS
_MOST_PRECISE_PIECES = 30_000
_CHEAP_PIECES = 600  # up to about this many, the number of NumPy calls is the cost, so pieces are cut finer
_ORDERS = (3, 3, 5, 5, 8)  # pieces that keep failing lie near clusters, where the remainder dominates
_POWERS_OF_J = np.array([1, 1j, -1, -1j] * 3)[:, None]


class OverBudget(Exception):
    """A contour needs more pieces, or more time, than it may have."""


def clearance(f: Taylor, vertical: Any) -> Floats:
    """A lower bound of ``Re(P / a_0) |a_0|`` on each disc's horizontal or vertical diameter, P being the bracket of f.

    With ``d`` the diameter's direction, it is ``|a_0| - sum_k |Re(a_k d**k conj(a_0))| / |a_0| - error``. Where it is
    positive, ``f`` has no root and ``arg P`` stays within 90 degrees of ``arg a_0``. The margin for rounding is wide
    enough to keep the angle clear of 90 degrees by more than the rounding of the phases.
    """
    moduli = np.abs(f.coefs)
    turned = f.coefs[1:] * (f.coefs[0].conj() / moduli[0])
    turned *= np.where(vertical, _POWERS_OF_J[1 : len(moduli)], 1)
    steps = 100_000 if f.rate is None else 100_000 + 32 * np.abs(f.rate)
    return np.asarray(moduli[0] - np.abs(turned.real).sum(axis=0) - f.error - rounding(steps, moduli.sum(axis=0)))


def end_phases(f: Taylor, pieces: Boxes, vertical: Any) -> list[Floats]:
    """The phase from which a clear piece strays by under 90 degrees: a constant, or with a rate that at both ends."""
    phase = np.angle(f.coefs[0])
    if f.rate is None:
        return [phase]
    middles, radii = pieces.middles_and_radii(0)
    speed = np.where(vertical, f.rate.real, f.rate.imag) / radii
    return [phase + speed * (end[0] - middles) for end in (pieces.low, pieces.high)]


def count_roots(
    function: Function, rectangles: Sequence[Rectangle], finest: float, budget: float = FULL_BUDGET
) -> list[int | None]:
    """For each rectangle its roots with multiplicity, or None if one lies within about ``finest`` of its edge.

    A batch of functions takes one rectangle for each of its members.
    """
    if not (compiled := function.compiled):
        return _counted(function, rectangles, finest, budget)
    counts = [compiled.count(rectangle, finest, budget / len(rectangles)) for rectangle in rectangles]
    left = [rectangle for rectangle, count in zip(rectangles, counts, strict=True) if count is None]
    rest = iter(_counted(function, left, finest, budget) if left else ())
    return [next(rest) if count is None else None if count == NEAR_EDGE else count for count in counts]


def _counted(function: Function, rectangles: Sequence[Rectangle], finest: float, budget: float) -> list[int | None]:
    contour = _Contour(function, rectangles, finest)
    if refine(contour.first_pieces(), contour.judge, Work(min(budget, function.most_pieces * len(rectangles)))).size:
        raise OverBudget
    return contour.counts()


class _Contour:
    """The edges of some rectangles, anticlockwise, and the phases on the pieces of them that were accepted.

    Neighbouring pieces share a point, at which ``arg f`` is within 90 degrees of the phase that each has there. So the
    principal differences of those phases, and their changes along the pieces, add up to the winding of ``f`` exactly.
    Of a symmetric rectangle and a real function, the upper half is enough.
    """

    def __init__(self, function: Function, rectangles: Sequence[Rectangle], finest: float) -> None:
        self._function, self._finest, self._precise_left = function, finest, _MOST_PRECISE_PIECES
        self._halved = [function.is_real and bottom == -top for _, _, bottom, top in rectangles]
        edges = []
        for index, ((left, right, bottom, top), is_halved) in enumerate(zip(rectangles, self._halved, strict=True)):
            if is_halved:
                bottom = 0.0
            else:
                edges.append((left, right, bottom, 0, 1, index))
            edges += [(bottom, top, right, 1, 1, index), (left, right, top, 0, -1, index)]
            edges.append((bottom, top, left, 1, -1, index))
        self._low, self._high, self._level, vertical, self._sense, owner = np.array(edges, dtype=float).T
        self._vertical, self._owner = vertical > 0, owner.astype(np.intp)
        self._is_batch = isinstance(function.longest_delay, np.ndarray)
        self._failed = np.zeros(len(rectangles), dtype=bool)
        self._accepted: list[list[Any]] = []

    def first_pieces(self) -> Boxes:
        edges = Boxes.between(self._low, self._high)
        if self._function.takes_out_rate:
            return edges.split(np.full(edges.size, 2 if self._function.estimate else 6))
        turns = (self._high - self._low) * (self._function.longest_delay * 0.6)
        # On a left edge a delayed term usually rules, so cutting it finely at once saves a round.
        most = np.where(self._vertical & (self._sense < 0) & (turns < 800), turns, 64)
        return edges.split(np.minimum(turns, most).astype(np.intp) + min(10 + 2 * self._function.degree, 64))

    def judge(self, pieces: Boxes, depth: int) -> Boxes:
        middles, radii = pieces.middles_and_radii(0)
        vertical, level = self._vertical[pieces.tag], self._level[pieces.tag]
        centers = np.where(vertical, level + 1j * middles, middles + 1j * level)
        members = self._owner[pieces.tag] if self._is_batch else None
        precise = depth > 0 and pieces.precise
        real_parts = np.where(vertical, level, np.concatenate([pieces.low, pieces.high]))
        cells = Cells(centers, radii, real_parts, members=members, precise=precise, turning=True)
        f = self._function.enclose(cells, _ORDERS[min(depth, len(_ORDERS) - 1)])
        clear = clearance(f, vertical) > 0
        columns = [pieces.tag, middles, *end_phases(f, pieces, vertical)]
        if clear.all():
            self._accepted.append(columns)
            return pieces.none
        self._accepted.append([column[clear] for column in columns])
        return pieces.split(self._parts(pieces, cells, f, ~clear, depth))

    def _parts(self, pieces: Boxes, cells: Cells, f: Taylor, unclear: Mask, depth: int) -> Indices:
        delay, count = self._function.longest_delay, int(np.count_nonzero(unclear))
        turn = cells.radii * (delay[cells.members] if self._is_batch else delay)
        if f.excess is not None:
            parts = np.ceil(np.fmin(1.15 * f.excess, 8)).astype(np.intp).clip(2) * unclear
        elif f.rate is None:
            least = 8 if count < 32 and not pieces.precise.any() else 2
            parts = (np.minimum(turn * 1.05, 15).astype(np.intp) + 1).clip(least) * unclear
        else:  # within a few cuts of the length on which the delays' series hold, go straight there
            parts = np.where((turn > 0.7) & (turn < 17), np.ceil(turn / 0.7), 4).astype(np.intp)
            parts = parts.clip(min(_CHEAP_PIECES // (1 + count), 16)) * unclear
        if depth >= 2:
            doubtful = unclear & ~pieces.precise & (turn < 1) & ~(f.error < 0.25 * np.abs(f.coefs[0]))
            owners = self._owner[pieces.tag]
            if self._function.estimate:  # rounding is tried for on the few pieces that have long been failing
                doubtful &= (depth % 4 == 2) & (np.cumsum(doubtful) < 3)
            if doubtful.any():
                noisy = doubtful.nonzero()[0][noise(self._function, cells.select(doubtful)) > 0.1]
                pieces.precise[noisy], parts[noisy] = True, 1
            self._precise_left -= parts[pieces.precise].sum()
            if self._precise_left < 0:
                raise OverBudget
            is_finest = cells.radii < self._finest + 2.0**-51 * np.abs(pieces.low[0] + pieces.high[0])
            self._failed[owners[unclear & (is_finest | (pieces.precise & bool(self._function.estimate)))]] = True
            parts[self._failed[owners]] = 0
        return np.asarray(parts)

    def counts(self) -> list[int | None]:
        """For each rectangle its roots, or None if it has failed. The others' pieces must all have been accepted."""
        if self._failed.all():
            return [None] * len(self._failed)
        if len({len(columns) for columns in self._accepted}) > 1:
            self._accepted = [[*columns[:3], columns[-1]] for columns in self._accepted]
        tags, positions, *phases = (np.concatenate(column) for column in zip(*self._accepted, strict=True))
        sense = self._sense[tags]
        order = np.lexsort((positions * sense, tags))
        if len(phases) == 2:
            phases = [np.where(sense > 0, *ends) for ends in (phases, phases[::-1])]
        turns = [own[order] / (2 * math.pi) for own in phases]
        entering, leaving = turns[0], turns[-1]
        jumps = np.rint(entering[1:] - leaving[:-1])
        ends = np.searchsorted(self._owner[tags[order]], np.arange(len(self._failed) + 1)).tolist()
        return [
            None if failed else _winding(float(entering[i]), float(leaving[k - 1]), int(jumps[i : k - 1].sum()), halved)
            for i, k, failed, halved in zip(ends, ends[1:], self._failed, self._halved, strict=False)
        ]


def _winding(first: float, last: float, jumps: int, halved: bool) -> int:
    """From the phases in turns, and the whole turns that they jump. A half contour starts and ends at real values."""
    return round(2 * last) - round(2 * first) - 2 * jumps if halved else round(last - first) - jumps
