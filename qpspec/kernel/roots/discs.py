"""Rectangles, and sets of discs that each hold a proved number of roots."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.intervals import Bounds
from qpspec.kernel.rounding import rounding, up
from qpspec.kernel.taylor import Complexes, Floats


class Rectangle(NamedTuple):
    left: float
    right: float
    bottom: float
    top: float

    @property
    def is_symmetric(self) -> bool:
        return self.bottom == -self.top

    def contains(self, z: Complexes, margin: Any = 0.0, vertical_margin: Any = None) -> NDArray[np.bool_]:
        """Whether each point lies at least the margin inside; rounding never turns a yes into a no."""
        x, y, dx, dy = z.real, z.imag, margin, margin if vertical_margin is None else vertical_margin
        return (x - dx >= self.left) & (x + dx <= self.right) & (y - dy >= self.bottom) & (y + dy <= self.top)

    def folded(self) -> "Rectangle":
        """A rectangle, symmetric or in the upper half-plane, that with its mirror image covers this one."""
        top = max(self.top, -self.bottom)
        bottom = -top if self.bottom <= 0 <= self.top else min(abs(self.bottom), abs(self.top))
        return self._replace(bottom=bottom, top=top)

    def intersection(self, other: "Rectangle") -> "Rectangle":
        return Rectangle(
            max(self.left, other.left),
            min(self.right, other.right),
            max(self.bottom, other.bottom),
            min(self.top, other.top),
        )


PLANE = Rectangle(-math.inf, math.inf, -math.inf, math.inf)


class RootDiscs(NamedTuple):
    """Closed discs; each holds exactly its multiplicity of roots."""

    centers: Complexes
    radii: Floats
    multiplicities: NDArray[np.int64]

    @classmethod
    def single(cls, center: complex, radius: float, multiplicity: int) -> "RootDiscs":
        return cls(np.array([center], dtype=complex), np.array([radius]), np.array([multiplicity], dtype=np.int64))

    def select(self, index: Any) -> "RootDiscs":
        return RootDiscs(self.centers[index], self.radii[index], self.multiplicities[index])

    def repeated(self, power: int) -> "RootDiscs":
        return RootDiscs(self.centers, self.radii, self.multiplicities * power)

    def mirrored(self) -> "RootDiscs":
        """These discs of the upper half-plane, and their conjugates."""
        upper = self.select(self.centers.imag > 0)
        return joined([self, RootDiscs(upper.centers.conj(), upper.radii, upper.multiplicities)])

    @property
    def reach(self) -> Floats:
        """Radii that also cover the rounding of ``center +- radius``, and of a decimal bound compared with it."""
        return self._reach_along(self.centers)

    def _reach_along(self, coordinates: NDArray[Any]) -> Floats:
        return np.asarray(up(self.radii, 4) + rounding(4, np.abs(coordinates)))

    @property
    def real_reach(self) -> Floats:
        """`reach` for the real parts alone."""
        return self._reach_along(self.centers.real)

    @property
    def _reaches(self) -> Floats:
        return self._reach_along(np.array([self.centers.real, self.centers.imag]))

    def inside(self, box: Rectangle) -> NDArray[np.bool_]:
        return box.contains(self.centers, *self._reaches)

    @property
    def abscissa(self) -> Bounds:
        """Bounds of the largest real part of these roots."""
        x, reach = self.centers.real, self.real_reach
        return Bounds(*(float(values.max(initial=-np.inf)) for values in (x - reach, x, x + reach)))

    def rightmost_first(self) -> "RootDiscs":
        return self.select((-self.centers.conj()).argsort(kind="stable"))  # by real parts, and then imaginary ones

    def listed(self, box: Rectangle) -> "RootDiscs":
        """Those that touch ``box``, rightmost first."""
        return self.select(self.touching(box)).rightmost_first() if len(self.radii) else self

    def touching(self, box: Rectangle) -> NDArray[np.bool_]:
        return box.contains(self.centers, *-self._reaches)


NO_DISCS = RootDiscs(np.empty(0, dtype=complex), np.empty(0), np.empty(0, dtype=np.int64))


def joined(parts: Sequence[RootDiscs]) -> RootDiscs:
    parts = [part for part in parts if len(part.radii)]
    if len(parts) < 2:
        return parts[0] if parts else NO_DISCS
    return RootDiscs(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def overlapping_pairs(discs: RootDiscs, members: NDArray[np.intp] | None = None) -> NDArray[np.intp]:
    """Rows ``(i, j)``, ``i < j``, of all discs that may meet; with ``members``, of those that belong to the same one.

    It sweeps along a slant that no root chain follows.
    """
    z = discs.centers
    key, width = z.imag + 0.37 * z.real, 3 * discs.reach
    start = key - width
    order = np.argsort(start) if members is None else np.lexsort((start, members))
    start, end = start[order], (key + width)[order]
    pairs = [np.empty((0, 2), dtype=np.intp)]
    for shift in range(1, len(z)):
        near = (start[shift:] <= end[:-shift]).nonzero()[0]
        if members is not None:
            near = near[members[order[near]] == members[order[near + shift]]]
        if not len(near):
            break
        i, j = order[near], order[near + shift]
        meet = np.abs(z[i] - z[j]) <= up(discs.radii[i] + discs.radii[j], 16)
        pairs.append(np.sort(np.array([i[meet], j[meet]]), axis=0).T)
    return np.concatenate(pairs)


def disjoint(discs: RootDiscs) -> RootDiscs:
    """Of discs of one function that meet, the one with most roots. Dropping one is safe: the count will tell."""
    pairs = overlapping_pairs(discs)
    if not len(pairs):
        return discs
    first, second = pairs.T
    keep = np.ones(len(discs.radii), dtype=bool)
    keep[np.where(discs.multiplicities[second] > discs.multiplicities[first], first, second)] = False
    return discs.select(keep)


def merged(discs: RootDiscs) -> RootDiscs:
    """Discs of different factors, with each group that meets replaced by one disc around it."""
    while len(pairs := overlapping_pairs(discs)):
        groups: dict[int, set[int]] = {}
        for i, j in pairs.tolist():
            group = groups.get(i, {i}) | groups.get(j, {j})
            groups.update(dict.fromkeys(group, group))
        alone = np.ones(len(discs.radii), dtype=bool)
        alone[list(groups)] = False
        covers = [_cover(discs.select(list(group))) for i, group in groups.items() if i == min(group)]
        discs = joined([discs.select(alone), *covers])
    return discs


def _cover(discs: RootDiscs) -> RootDiscs:
    x, y = discs.centers.real, discs.centers.imag
    center = complex((x.min() + x.max()) / 2, (y.min() + y.max()) / 2)
    radius = up((np.abs(discs.centers - center) + discs.radii).max(), 16)
    return RootDiscs.single(center, radius, discs.multiplicities.sum())
