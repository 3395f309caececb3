"""Whether a jet can vanish. Its linear part fills a polygon with two sides for each variable."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.taylor import Complexes, Floats, U
from qpspec.studies.boxes.cells import Cells
from qpspec.studies.boxes.jets import Jet

PRECISE_COST = 200  # cells that one in high precision is charged as


def _nearest(jet: Jet) -> Complexes:
    """Roughly the polygon's point nearest to zero, by descent along one variable at a time."""
    point, places = jet.value.astype(complex), np.zeros(jet.slopes.shape)
    steps = np.where(jet.slope_sizes > 1e-290, 1 / jet.slopes, 0)
    for i in [*range(len(places))] * 2:
        place = (places[i] - (point * steps[i]).real).clip(-1, 1)
        point += (place - places[i]) * jet.slopes[i]
        places[i] = place
    return point


class Exclusion:
    """For any unit ``u``, no zero lies in a cell if ``|Re(u value)| - sum_i |Re(u slopes[i])| > error``.

    The directions tried are the normals of the polygon's sides, and that of its point nearest to zero.
    """

    def __init__(self, jet: Jet) -> None:
        self.jet = jet
        nearest = _nearest(jet)
        directions = np.vstack([nearest, 1j * jet.slopes]).conj()
        sizes = np.vstack([np.abs(nearest), jet.slope_sizes])
        directions = np.where(sizes > 1e-290, directions / sizes, 1)
        self._values = (directions * jet.value).real
        self._slopes = directions.real[:, None] * jet.slopes.real - directions.imag[:, None] * jet.slopes.imag
        self._reaches = np.abs(self._slopes).sum(axis=1)
        self.margin = (np.abs(self._values) - self._reaches).max(axis=0)
        self.is_clear: NDArray[np.bool_] = jet.error < self.margin

    @cached_property
    def _holds_zero(self) -> NDArray[np.bool_]:
        return np.asarray(self.margin < -2 * self.jet.error)

    @property
    def scores(self) -> Floats:
        """What cutting each side would gain: less error, or else a closer location of the zero."""
        return self.jet.errors + self.jet.slope_sizes * np.where(self._holds_zero, 1, 100 * U)

    def is_blurred(self, divisible: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Whether rounding, and not the size of the cell, is what keeps it open."""
        reducible = np.where(divisible, self.scores, 0).sum(axis=0)
        # A lumped delay blames a tenth of its radius on the sides, and must not pass for rounding.
        return np.asarray((reducible < 0.06 * self.jet.error) | ~divisible.any(axis=0))

    def contracted(self, cells: Cells) -> Cells:
        """Smaller cells with the same zeros: each direction confines ``t_i`` to ``(-value +- the rest) / slope_i``."""
        sizes = np.abs(self._slopes)
        middle = -self._values[:, None] / self._slopes
        reach = (self._reaches[:, None] - sizes + 1.5 * self.jet.error) / sizes
        usable = np.isfinite(middle) & np.isfinite(reach)
        low, high = np.where(usable, middle - reach, -1), np.where(usable, middle + reach, 1)
        return cells.part(low.max(axis=0), high.min(axis=0))

    def push(self, cells: Cells) -> tuple[Floats, Floats]:
        """Unproved: the corner (as signs) that moves the nearest root furthest right, and how far past the line."""
        radius = cells.middles_and_radii()[1][0]
        rate = 1j * radius / self.jet.slopes[0]  # 1 / (dh/ds)
        moves = -(self.jet.slopes[1:] * rate).real
        distance = np.abs(moves).sum(axis=0) - (self.jet.value * rate).real - self.jet.error * np.abs(rate)
        return np.sign(np.nan_to_num(moves)), np.nan_to_num(distance, nan=-np.inf)
