"""That no root is missing: a half-plane is a rectangle, and proved discs must hold as many roots as were counted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpspec._support.limits import MAX_COORDINATE
from qpspec.kernel.proof import Proof, no_time_or
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.discs import PLANE, Rectangle, RootDiscs, overlapping_pairs
from qpspec.kernel.roots.winding import FULL_BUDGET, OverBudget, count_roots
from qpspec.kernel.taylor import Floats, Indices, Mask


class Count(NamedTuple):
    """``rectangle`` holds ``roots`` roots, and they include all those in ``complete``."""

    rectangle: Rectangle
    roots: int
    complete: Rectangle


class Solved(NamedTuple):
    """Proved discs. If ``proof`` has no gap, they hold every root in ``complete``."""

    discs: RootDiscs
    complete: Rectangle
    proof: Proof


def count_right_of(function: Function, x: float, finest: float, budget: float = FULL_BUDGET) -> Count | None:
    """All the roots right of ``x``, which lie within the tail radius; None if one is within ``finest`` of the line.

    Raises `OverBudget` if the roots are too many or cannot be shown to be finitely many.
    """
    radius, half_plane = function.tail_radius(x), PLANE._replace(left=x)
    if radius is None or not radius <= MAX_COORDINATE:
        raise OverBudget
    if radius < x or (not radius and not function.origin_order):
        return Count(Rectangle(x, x, 0.0, 0.0), 0, half_plane)
    radius = max(1.1 * radius, -x) or 1 / (function.longest_delay or 1.0)
    rectangle = Rectangle(x, radius, -radius, radius)
    (roots,) = count_roots(function, [rectangle], min(finest, 1e-10 * radius), budget)
    return None if roots is None else Count(rectangle, roots, half_plane)


def compared(function: Function, count: Count, disjoint: RootDiscs) -> Solved:
    """The ``disjoint`` proved discs that lie in the counted rectangle, which are all if they hold as many roots.

    Of a real function the discs are those of the upper half-plane.
    """
    discs = disjoint.mirrored() if function.is_real and count.rectangle.bottom < 0 else disjoint
    discs = discs.select(discs.inside(count.rectangle))
    if (found := int(discs.multiplicities.sum())) == count.roots:
        return Solved(discs, count.complete, function.proof)
    gap = f"{found} of {count.roots} counted roots were found; {no_time_or('the rest could not be isolated')}"
    return Solved(discs, count.complete, function.proof.with_gap(gap))


def located_by_loops(function: Function, count: Count, tol: float) -> Solved | None:
    """What the compiled loops find in the counted rectangle. They make the comparison of `compared` themselves."""
    if not (function.compiled and (found := function.compiled.locate(count.rectangle, count.roots, tol))):
        return None
    return Solved(found[0], count.complete, function.proof.requiring(found[1], "not every root was isolated"))


def compared_in_batch(
    function: Function, rectangles: Floats, discs: RootDiscs, members: Indices
) -> tuple[Indices, Mask]:
    """`compared` for each member of a batch, in its row of ``rectangles``; the discs hold one root each, and may meet.

    Returns the places of disjoint discs within the rectangles, and the members of which these are all the roots.
    """
    kept = np.flatnonzero(discs.inside(Rectangle(*rectangles[members].T)))
    kept = np.delete(kept, overlapping_pairs(discs.select(kept), members[kept])[:, 1])
    is_halved = function.is_real & (rectangles[:, 2] == -rectangles[:, 3])
    found = np.bincount(members[kept], 1 + ((discs.centers.imag[kept] > 0) & is_halved[members[kept]]), len(rectangles))
    finest = 1e-7 * float((rectangles[:, 1::2] - rectangles[:, ::2]).min())
    try:
        counts = count_roots(function, rectangles.tolist(), finest, 60 * len(kept) + 1200 * len(rectangles) + 6000)
    except OverBudget:
        counts = [None] * len(rectangles)
    return kept, np.array([count == own for count, own in zip(counts, found.tolist(), strict=True)])
