"""The roots of a large pencil in a box: found by discretisation and Newton, counted apart by the winding number.

Neither is a proof. They are independent, so their agreement is strong evidence, and a disagreement is reported.
"""

import cmath
import math
from itertools import pairwise

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec._support.progress import Progress
from qpspec.kernel.roots.discs import NO_DISCS, Rectangle, RootDiscs, disjoint, joined, merged
from qpspec.kernel.taylor import Complexes
from qpspec.search.matrices.newton import Logarithm, MatrixFunction

MAX_MATRIX_ROOTS = 20_000
_MOST_POINTS = 60_000
_MOST_LEVELS = 120
_SPLITS = (0.5, 0.4371, 0.5813)


class Uncounted(Exception):
    """The winding number could not be followed within the budget."""


class MatrixSearch:
    """Remembers the roots found so far (of a real pencil, those of the upper half-plane) and the contours' points."""

    def __init__(self, function: MatrixFunction) -> None:
        self.function = function
        self._known = NO_DISCS
        self._logarithms: dict[complex, Logarithm] = {}

    @property
    def discs(self) -> RootDiscs:
        return self._known.mirrored() if self.function.is_real else self._known

    @property
    def points(self) -> list[complex]:
        """Where the determinant has been evaluated."""
        return list(self._logarithms)

    def found_in(self, box: Rectangle) -> int:
        discs = self.discs
        return int(discs.multiplicities @ box.contains(discs.centers))

    def count(self, box: Rectangle) -> int | None:
        """The winding number of the determinant around ``box``; None if a root is too near the boundary."""
        if -box.left * self.function.longest_delay > 600:
            raise LimitError(f"exp(-delay*s) overflows at Re s = {box.left:g}; stay further right for a large system")
        half = self.function.is_real and box.is_symmetric
        bottom = 0.0 if half else box.bottom
        corners = [complex(box.right, bottom), complex(box.right, box.top), complex(box.left, box.top)]
        corners += [complex(box.left, bottom), *corners[: not half]]
        turn = sum(self.turn(a, b) for a, b in pairwise(corners)) / (math.pi if half else 2 * math.pi)
        return round(turn) if turn > -0.5 else None

    def turn(self, start: complex, end: complex) -> float:
        """The change of the argument along a side, or NaN.

        A piece is accepted when the logarithm's derivative changes little across it, and the trapezoid rule on that
        derivative agrees with the logarithm. A root on a piece would change the derivative by at least 4/length.
        Its ends could agree by chance if it spanned whole periods of a delay, so it may do that only if they are faint.
        """
        most_points = len(self._logarithms) + _MOST_POINTS * min(1, 30 / self.function.size)
        total, pending = 0.0, [(start, end, 0)]
        while pending:
            a, b, level = pending.pop()
            (log_a, slope_a, ripple_a), (log_b, slope_b, ripple_b) = self._logarithm(a), self._logarithm(b)
            predicted = (b - a) * (slope_a + slope_b) / 2
            misfit = log_b - log_a - predicted
            if not cmath.isfinite(misfit) or abs(b - a) < 1e-12 * abs(a) or level > _MOST_LEVELS:
                return math.nan
            misfit = complex(misfit.real, math.remainder(misfit.imag, 2 * math.pi))
            aliased = abs((b - a).imag) * min(max(ripple_a, ripple_b), self.function.longest_delay) > 2
            if level and not aliased and abs((b - a) * (slope_b - slope_a)) < 2.5 and abs(misfit) < 0.6:
                total += predicted.imag + misfit.imag
            elif len(self._logarithms) > most_points or out_of_time():
                raise Uncounted
            else:
                pending += [(a, (a + b) / 2, level + 1), ((a + b) / 2, b, level + 1)]
        return total

    def _logarithm(self, s: complex) -> Logarithm:
        if s not in self._logarithms:
            self._logarithms[s] = self.function.logarithm(s)
        return self._logarithms[s]

    def affordable_order(self, real: bool) -> int:
        """Beyond this order, two smaller discretisations are cheaper than one."""
        rank = self.function.remembered.shape[1]
        return int(np.clip((700 if real else 360) / max(rank, 1), 4 if real else 3, 40))

    def estimates(self, center: complex, order: int, box: Rectangle) -> Complexes:
        """Estimates in or near ``box``, without their conjugates."""
        points = self.function.estimates(center, order)
        margin = min(0.15 / (self.function.longest_delay or 1e-300), 0.2 * _diagonal(box))
        points = points[box.contains(points, -margin)]
        return points[points.imag >= 0] if self.function.is_real and not center.imag else points

    def polish(self, starts: Complexes, reach: float) -> None:
        """Add the roots that Newton's method finds within ``reach`` of ``starts``."""
        found = []
        for start in starts.tolist():
            if not out_of_time() and (result := self.function.newton(start, reach)):
                root, radius = result
                if self.function.is_real:
                    root = complex(root.real, abs(root.imag) if abs(root.imag) > radius else 0.0)
                # A start above the axis that ends on it stands for its conjugate too.
                found.append(RootDiscs.single(root, radius, 2 if start.imag and not root.imag else 1))
        discs = merged(joined(found))
        clusters = [self._cluster(discs.centers[i], discs.radii[i]) for i in np.flatnonzero(discs.multiplicities > 1)]
        self._known = disjoint(joined([self._known, discs.select(discs.multiplicities == 1), *clusters]))

    def _cluster(self, center: complex, radius: float) -> RootDiscs:
        """Several starts led here; the residue of the logarithm's derivative says how many roots there are."""
        distance = max(4 * radius, 1e-11 * abs(center), 1e-100)
        for _ in range(8):
            offsets = [distance * cmath.exp(1j * angle) for angle in (0.3, 0.3 + 2.094, 0.3 - 2.094)]
            residues = np.array([d * self.function.logarithm(center + d).slope for d in offsets])
            if np.isfinite(residues).all():
                count = round(residues.mean().real)
                if count > 0 and np.abs(residues - count).max() < 0.25:
                    on_axis = self.function.is_real and count > 1 and abs(center.imag) < distance
                    return RootDiscs.single(
                        center.real if on_axis else center, distance if count > 1 else radius, count
                    )
            distance *= 4
        return RootDiscs.single(center, radius, 1)

    def complete(self, box: Rectangle, count: int) -> None:
        """Look for those of the ``count`` roots of ``box`` that are still missing, splitting it where they are."""
        if count > MAX_MATRIX_ROOTS:
            raise LimitError(f"{count} roots were counted; the limit for a large system is {MAX_MATRIX_ROOTS}")
        pending, fruitless = [(box, count, 0)], 0
        with Progress(count, "roots") as progress:
            shown = 0
            while pending and fruitless < 60 and not out_of_time():
                part, wanted, level = pending.pop()
                before = self.found_in(part)
                if before < wanted and self._discretise(part):
                    fruitless = fruitless + 1 if self.found_in(part) == before else 0
                if self.found_in(part) < wanted and level < _MOST_LEVELS:
                    pending += [(*child, level + 1) for child in self._halves(part, wanted)]
                progress.advance(self.found_in(box) - shown)
                shown = self.found_in(box)

    def _discretise(self, box: Rectangle) -> bool:
        # Off the middle, where symmetric problems like to have a root.
        center = complex(0.5137 * box.left + 0.4863 * box.right, (box.bottom + box.top) / 2)
        order = self.function.order_for(_diagonal(box) / 2)
        if self.function.longest_delay and order > self.affordable_order(self.function.is_real and not center.imag):
            return False
        self.polish(self.estimates(center, order, box), _diagonal(box))
        return True

    def _halves(self, box: Rectangle, count: int) -> list[tuple[Rectangle, int]]:
        """Two parts with their counts. A symmetric box of a real pencil gives a symmetric core and a top."""
        for share in _SPLITS:
            weight = 1
            if box.right - box.left > box.top - box.bottom:
                x = (1 - share) * box.left + share * box.right
                first, second = box._replace(left=x), box._replace(right=x)
            elif self.function.is_real and box.is_symmetric:
                y, weight = share * box.top, 2
                first, second = box._replace(bottom=y), box._replace(bottom=-y, top=y)
            else:
                y = (1 - share) * box.bottom + share * box.top
                first, second = box._replace(bottom=y), box._replace(top=y)
            if (counted := self.count(first)) is not None:
                return [(first, counted), (second, count - weight * counted)]
        return []


def _diagonal(box: Rectangle) -> float:
    return math.hypot(box.right - box.left, box.top - box.bottom)
