"""The compiled loops of ``compiled/``, for a real, expanded quasi-polynomial in doubles.

Each proves what its namesake in NumPy proves, by the same inequality, or else hands the work back: it returns None, and
the caller goes on as if there were no extension. Running out of time is one more reason to hand back.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qpspec._support import extension
from qpspec._support.budget import out_of_time
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.roots.discs import Rectangle, RootDiscs
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Cells, Floats, Taylor

NEAR_EDGE = -1  # in place of a count
_PIECES_PER_MEMBER = 4000


class Scanned(NamedTuple):
    """The best proved gain, its estimate and its frequency, if it exceeds the earlier one; and the pieces it took."""

    lower: float
    value: float
    where: float
    spent: float


class Compiled:
    """``sum_j p_j(s) exp(-delays[j] s)``, where the first delay is 0 and each ``p_j`` has equally many coefficients.

    Each number is the double nearest to the true one, and ``lows`` are nearest to what that leaves of ``coefs``.
    ``at_origin`` is the order of the root at 0 and the function's value there.
    """

    __slots__ = ("_packed",)

    def __init__(
        self, delays: list[float], coefs: list[float], lows: list[float], at_origin: tuple[int, float]
    ) -> None:
        self._packed = array("d", [len(delays), len(coefs) // len(delays), *at_origin, *delays, *coefs, *lows])

    def enclose(self, cells: Cells, order: int) -> Taylor | None:
        """The models on which the loops rest, for audits. Precise cells need an order of at least 3."""
        floors = np.full(len(cells.radii), -np.inf) if cells.real_parts is None else cells.real_parts[0]
        given = np.column_stack([cells.centers.real, cells.centers.imag, cells.radii, floors])
        models = np.empty((len(given), order + 2), dtype=complex)
        if not extension.loops.enclose(self._packed, given, order, cells.precise, models):
            return None
        return Taylor(models[:, :-1].T, models[:, -1].real, models[:, -1].imag)

    def tail_radius(self, x: float) -> float | None:
        """As `Function.tail_radius`, of a retarded function."""
        radius: float | None = extension.loops.tail_radius(self._packed, x)
        return radius

    def count(self, rectangle: Sequence[float], finest: float, budget: float) -> int | None:
        """As `count_roots`, with `NEAR_EDGE` if a root lies within about ``finest`` of the edge."""
        return None if out_of_time() else extension.loops.count(self._packed, rectangle, finest, budget, out_of_time)

    def locate(self, counted: Rectangle, roots: int, tol: float) -> tuple[RootDiscs, bool] | None:
        """Disjoint proved discs in the rectangle, and whether they hold as many ``roots`` as it does."""
        if out_of_time() or not (found := extension.loops.locate(self._packed, counted, roots, tol, out_of_time)):
            return None
        packed, are_all = found
        count = len(packed) // 32
        radii, multiplicities = (
            np.frombuffer(packed, float, count, 16 * count),
            np.frombuffer(packed, np.int64, count, 24 * count),
        )
        return RootDiscs(np.frombuffer(packed, complex, count), radii, multiplicities), are_all

    def abscissa(self, tol: float) -> tuple[Bounds, complex] | None:
        """Bounds of a retarded function's spectral abscissa, and its rightmost root in the upper half-plane."""
        if out_of_time() or not (found := extension.loops.abscissa(self._packed, tol, out_of_time)):
            return None
        return Bounds(*found[:3]), complex(found[1], found[3])

    def scan_gain(
        self, den: Compiled, pieces: Boxes, band: tuple[float, float], search: tuple[float, float, float], budget: float
    ) -> Scanned | None:
        """As `PeakSearch.scan` of this function over ``den``, if it leaves nothing unresolved.

        ``search`` is the search's ``rtol``, ``least_level`` and ``lower``.
        """
        if out_of_time():
            return None
        ends = np.ascontiguousarray(pieces.low[0]), np.ascontiguousarray(pieces.high[0])
        found = extension.loops.scan(self._packed, den._packed, *ends, band, *search, budget, out_of_time)
        return Scanned(*found) if found else None


class Members(NamedTuple):
    """Many functions of one shape, whose true numbers are within the errors. The last axis is the member.

    ``delays`` has a row for each delay, and ``coefs[j, i]`` belongs to ``s**i exp(-delays[j] s)``.
    """

    delays: Floats
    delay_errors: Floats
    coefs: Floats
    coef_errors: Floats

    def solved(self, x: float, tol: float | None) -> tuple[Floats, Floats]:
        """For each its roots right of the decimal ``x``, with none on that line; and with ``tol`` its abscissa.

        Both are proved, or else NaN. A member with either is retarded, with a first delay of 0 and positive others.
        """
        count, (low, _, high) = self.delays.shape[1], Bounds.around(x)
        packed = np.ascontiguousarray(np.concatenate([part.reshape(-1, count) for part in self]).T)
        answers = np.full((count, 2), np.nan)
        if not out_of_time():
            shape = self.coefs.shape[:2]
            extension.loops.members(packed, shape, (low, high), tol or 0, _PIECES_PER_MEMBER, answers, out_of_time)
        return answers[:, 0], answers[:, 1]


def most_degree() -> int:
    """That of a function which the loops take; negative on the reference path."""
    return extension.loops.MOST_DEGREE if extension.loops else -1
