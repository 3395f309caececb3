"""A rectangle cut into patches, on each of which a function is analytic on each side of the cuts that it meets."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.functions.analytic.enclosure import Models, Sides, Uniformised, root_degree
from qpspec.functions.analytic.half_plane import polynomial
from qpspec.functions.analytic.logarithms import is_clear_beside_logarithm
from qpspec.kernel.roots.discs import Rectangle, RootDiscs
from qpspec.kernel.rounding import rounding, up
from qpspec.kernel.taylor import Cells, Complexes, Floats, Mask, deflated
from qpspec.models.analytic.parts import Part
from qpspec.models.exact import to_number
from qpspec.models.families.coefficients import Coefficient

_MOST_RECTANGLES = 4000
_MOST_ZEROS = 24
_NEAR_CUT = 20  # radii of a disc
_COVER = (np.arange(5) + 0.5) / 5
_FINEST = 1e-7  # of the region's size: the least patch beside a branch point that is not known in advance
_FINEST_BY_SINGULAR = 4e-3  # roots may gather at such a point


class Patch(NamedTuple):
    """Up to ``room`` around ``area``, each value of the function is that of one of its analytic ``branches``."""

    area: Rectangle
    room: float
    branches: list[Sides]

    @property
    def widened(self) -> Rectangle:
        return _widened(self.area, self.room)


def patches(part: Part, region: Rectangle, origin_order: Fraction = Fraction(0)) -> tuple[list[Patch], list[Rectangle]]:
    """Patches, and rectangles around branch points or singular points. No root of ``region`` lies outside both,
    but for one at a branch point at the origin, where the part vanishes to ``origin_order``.
    """
    if not (part.bases or part.divisors):
        return [Patch(region, math.inf, [{}])], []
    size = max(_size(region), 1e-6 * max(map(abs, region))) or 1.0
    points = [-to_number(p[0].constant) / to_number(p[1].constant) for p in map(_linear, part.bases) if p]
    pending, found, undecided = [(region, 0.1 * size)], [], []
    for point in dict.fromkeys(map(complex, points)):
        is_inside = region.contains(np.array([point]), -_FINEST * size)[0]
        hole, is_clear = _hole(part, point, size, origin_order * (not point)) if is_inside else (_at(point), True)
        pending = [own for area, room in pending for own in _around(area, room, hole)]
        undecided += [hole] * (not is_clear and _meet(hole, region))
    first = len(pending)
    for count, (area, room) in enumerate(pending):
        room = room if count < first else min(room, 0.1 * max(_size(area), _FINEST * size))
        is_near_singular = not _is_off_divisors(part, _widened(area, room))
        if not is_near_singular and (branches := _branches(part, _widened(area, room))):
            # Most of the many small patches beside a curved cut hold no root, and need no contour.
            if count < first or not all(_is_clear(part, *_cover(area), own).all() for own in branches):
                found.append(Patch(area, room, branches))
        elif not _has_no_root(part, *_cover(area)).all():
            is_small = _size(area) < size * (_FINEST_BY_SINGULAR if is_near_singular and not part.bases else _FINEST)
            if is_small or count > _MOST_RECTANGLES or out_of_time():
                undecided.append(area)
            else:
                pending += [(own, room) for own in _halves(area)]
    return found, undecided


def _size(area: Rectangle) -> float:
    return max(area.right - area.left, area.top - area.bottom)


def _widened(area: Rectangle, room: float) -> Rectangle:
    return Rectangle(area.left - room, area.right + room, area.bottom - room, area.top + room)


def _at(point: complex) -> Rectangle:
    return Rectangle(point.real, point.real, point.imag, point.imag)


def _meet(a: Rectangle, b: Rectangle) -> bool:
    left, right, bottom, top = a.intersection(b)
    return left <= right and bottom <= top


def _halves(area: Rectangle) -> list[Rectangle]:
    """Cut a little off the middle, where a cut or a root is less likely to lie."""
    left, right, bottom, top = area
    if right - left > top - bottom:
        return [area._replace(left=a, right=b) for a, b in pairwise((left, left + 0.487 * (right - left), right))]
    return [area._replace(bottom=a, top=b) for a, b in pairwise((bottom, bottom + 0.487 * (top - bottom), top))]


def _around(area: Rectangle, room: float, hole: Rectangle) -> Iterator[tuple[Rectangle, float]]:
    """The parts of ``area`` outside ``hole``, each with the room that keeps it off the hole's middle."""
    x, y, half = (hole.left + hole.right) / 2, (hole.bottom + hole.top) / 2, _size(hole) / 2
    if not _meet(area, hole):
        yield area, min(room, 0.5 * max(area.left - x, x - area.right, area.bottom - y, y - area.top))
        return
    middle = area._replace(left=max(area.left, hole.left), right=min(area.right, hole.right))
    beside = area._replace(right=hole.left), area._replace(left=hole.right)
    for own in (*beside, middle._replace(top=hole.bottom), middle._replace(bottom=hole.top)):
        if own.left <= own.right and own.bottom <= own.top:
            yield own, min(room, 0.5 * half)


def _hole(part: Part, point: complex, size: float, order: Any = 0) -> tuple[Rectangle, bool]:
    """The largest of some squares about a branch point that is proved to hold no root, or else a tiny one."""
    halves = 0.21 * size * 0.5 ** np.append(np.arange(40), np.arange(40, 500, 8))
    halves = halves[halves > min(1e-9 * abs(point), halves[0] / 2)]
    centers = np.full(len(halves), point)
    radii = up(1.42 * halves + rounding(8, abs(point)))
    if order and (zeros := int(order * root_degree(part))) <= _MOST_ZEROS:
        # In the variable in which the part is analytic, the root can be divided out.
        f = deflated(Uniformised(Cells(centers, radii), zeros + 2, root_degree(part)).model(part), zeros)
        clear = np.flatnonzero(f.reach < np.abs(f.coefs[0]))
    else:
        clear = np.flatnonzero(_has_no_root(part, centers, radii))
    half = float(halves[clear[0]] if len(clear) else halves[min(len(halves), 40) - 1])
    return _widened(_at(point), half), bool(len(clear))


def _cover(area: Rectangle) -> tuple[Complexes, Floats]:
    left, right, bottom, top = area
    centers = ((left + (right - left) * _COVER)[:, None] + 1j * (bottom + (top - bottom) * _COVER)).ravel()
    radius = up(math.hypot(right - left, top - bottom) / (2 * len(_COVER)), 32) + rounding(16, max(map(abs, area)))
    return centers, np.full(len(centers), radius + 1e-200)


def _pieces(centers: Complexes, radii: Floats) -> Cells:
    """Discs on which a model may hold across a cut."""
    return Cells(centers, radii, centers.real + np.outer([-1, 1], up(radii) + rounding(4, np.abs(centers))))


def _is_clear(part: Part, centers: Complexes, radii: Floats, sides: Sides | None = None) -> Mask:
    f = Models(_pieces(centers, radii), 3, sides or {}).model(part)
    return np.asarray(f.reach < np.abs(f.coefs[0]))


def _has_no_root(part: Part, centers: Complexes, radii: Floats) -> Mask:
    """On discs that may hold a branch point. A base that is negative on the last of them is taken on both its sides."""
    cells, is_clear = _pieces(centers, radii), np.ones(len(radii), dtype=bool)
    branches: list[Sides] = [{}]
    for base in part.bases:
        earlier, branches = branches, []
        for sides in earlier:
            f = Models(cells, 1, sides).model(base)
            is_left = -f.coefs[0].real > f.reach
            if is_left[-1] and abs(f.coefs[0, -1].imag) <= f.reach[-1] * _NEAR_CUT:
                branches, is_clear = [*branches, {**sides, base: 1}, {**sides, base: -1}], is_clear & is_left
            else:
                branches.append(sides)
    for sides in branches:
        is_clear &= _is_clear(part, centers, radii, sides) | is_clear_beside_logarithm(part, cells, sides)
    return is_clear


def _is_off_divisors(part: Part, area: Rectangle) -> bool:
    """Of those without a cut; the others are judged on each branch."""
    return all(_is_clear(own, *_cover(area)).all() for own in part.divisors if not own.bases)


def _linear(base: Part) -> list[Coefficient] | None:
    return coefs if (coefs := polynomial(base)) and len(coefs) == 2 else None


def _direction(base: Part) -> int:
    """The sign of a real linear base's slope, or 0. Bases with the same one are always on the same side of the cut."""
    coefs = _linear(base)
    return 0 if not (coefs and base.is_real) else 1 if coefs[1].constant > 0 else -1


def _branches(part: Part, area: Rectangle) -> list[Sides]:
    """Empty unless each base keeps off the cut all over ``area``, or keeps a negative real part.

    A linear base maps the rectangle into the hull of its corners' values, and a half-plane holds that hull if it
    holds them.
    """
    corners = np.array([complex(x, y) for x in area[:2] for y in area[2:]])
    discs = Cells(*_cover(area))
    branches: list[Sides] = [{}]
    for base in part.bases:
        is_linear, earlier, branches = _linear(base), branches, []
        for sides in earlier:
            f = Models(Cells(corners, rounding(4, np.abs(corners)) + 1e-200) if is_linear else discs, 3, sides).model(
                base
            )
            u, reach = f.coefs[0], f.reach
            off_cut = np.array([u.real > reach, u.imag > reach, -u.imag > reach])
            half_planes = np.flatnonzero(off_cut.all(axis=1))
            if is_linear and len(half_planes) and half_planes[0] and not area.contains(np.zeros(1, dtype=complex))[0]:
                # The same values, but a disc about a piece of the contour may then reach across the cut.
                branches.append({**sides, base: 1 if half_planes[0] == 1 else -1})
            elif len(half_planes) if is_linear else off_cut.any(axis=0).all():
                branches.append(sides)
            elif (-u.real > reach).all():
                tied = [
                    side for other, side in sides.items() if _direction(base) and _direction(other) == _direction(base)
                ]
                branches += [{**sides, base: side} for side in tied[:1] or (1, -1)]
            else:
                return []
    for divisor in (own for own in part.divisors if own.bases):
        models = (Models(discs, 3, sides).model(divisor) for sides in branches)
        if not all((f.reach < np.abs(f.coefs[0])).all() for f in models):
            return []
    return branches


def on_principal_branch(discs: RootDiscs, sides: Sides) -> tuple[Mask, Mask]:
    """Which roots of the branch with these ``sides`` are proved to be the function's, and which not to be."""
    is_own, is_foreign = np.ones(len(discs.radii), dtype=bool), np.zeros(len(discs.radii), dtype=bool)
    for base, side in sides.items() if len(is_own) else ():
        f = Models(Cells(discs.centers, discs.reach + 1e-200), 1, sides).model(base)
        height = f.coefs[0].imag * side
        is_own, is_foreign = is_own & (height > f.reach), is_foreign | (-height > f.reach)
    return is_own, is_foreign
