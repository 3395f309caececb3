"""The roots of one function: all of a polynomial's, or those in a rectangle."""

import math

from qpspec._support.errors import LimitError
from qpspec._support.limits import MAX_COORDINATE, MAX_ROOTS
from qpspec.kernel.proof import unproved
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.completeness import Count, Solved
from qpspec.kernel.roots.discs import NO_DISCS, PLANE, Rectangle
from qpspec.kernel.roots.winding import FULL_BUDGET, OverBudget, count_roots
from qpspec.kernel.taylor import Complexes
from qpspec.search.roots.locating import locate

# A contour that meets a root moves by these multiples of its margin; they share no simple ratio.
MARGIN_FACTORS = (1.0, 0.613, 1.427, 0.277, 0.851)


def polynomial_roots(function: Function, tol: float) -> Solved:
    """All the roots of a polynomial."""
    key = "roots", tol
    if key in function.memo:
        solved: Solved = function.memo[key]
    elif discs := function.closed_form_roots():
        solved = Solved(discs, PLANE, function.proof)
    else:
        radius = 1.1 * (function.tail_radius(0.0) or 0.0) or 1.0  # without delays the line does not matter
        if radius > MAX_COORDINATE:
            raise LimitError(f"a polynomial factor may have roots beyond the limit of {MAX_COORDINATE:g}")
        solved = locate(function, Count(Rectangle(-radius, radius, -radius, radius), function.degree, PLANE), tol)
    if solved.proof:
        function.memo[key] = solved
    return solved


def region_roots(
    function: Function, region: Rectangle, tol: float, guesses: Complexes | None = None, room: float = math.inf
) -> Solved:
    """The roots in ``region`` and a little beyond, where a contour clear of roots is found; at most ``room`` beyond."""
    if function.is_polynomial:
        return polynomial_roots(function, tol)
    delay, height = function.longest_delay, region.top - region.bottom
    expected, unit = height * delay / (2 * math.pi), 1 / delay if delay else math.inf
    if expected > MAX_ROOTS:
        raise LimitError(f"a region this tall is expected to hold {expected:.2g} roots; the limit is {MAX_ROOTS}")
    highest = max(-region.bottom, region.top)
    if highest * delay > 1e11:
        raise LimitError("the region lies so far up that doubles cannot tell its roots apart")
    if region.left > 0 and function.is_clear_right_of(0.99 * region.left):
        return Solved(NO_DISCS, PLANE._replace(left=0.99 * region.left), function.proof)
    # No root lies beyond these, so a very wide region costs no more than a narrow one.
    leftmost, rightmost = (
        side * function.side_bound(highest + unit, side) if side * edge * delay > 100 else side * math.inf
        for side, edge in ((-1, region.left), (1, region.right))
    )
    left, right = max(region.left, leftmost), min(region.right, rightmost)
    if left > right:
        beyond = (-math.inf, leftmost) if right < leftmost else (rightmost, math.inf)
        return Solved(NO_DISCS, Rectangle(*beyond, -highest - unit / 2, highest + unit / 2), function.proof)
    size = max(right - left, height, 1e-6 * max(abs(left), highest), 1e-12 * (unit if delay else 1))
    try:
        for multiple in MARGIN_FACTORS:
            margin = min(0.47 * unit, 0.11 * size, 0.6 * room) * multiple
            enlarged = Rectangle(left - margin, right + margin, region.bottom - margin, region.top + margin)
            counted = enlarged.folded() if function.is_real else enlarged
            (roots,) = count_roots(function, [counted], margin * 1e-5, max(FULL_BUDGET, 60 * expected))
            if roots is not None:
                complete = enlarged._replace(left=region.left - margin, right=region.right + margin)
                return _unfolded(locate(function, Count(counted, roots, complete), tol, guesses), counted, enlarged)
        gap = "no contour clear of roots was found around the region"
    except OverBudget:
        gap = "counting the roots on the region's boundary ran out of budget"
    discs = locate(function, Count(counted, int(expected) + 1, PLANE), tol).discs
    return _unfolded(Solved(discs, PLANE, unproved(gap)), counted, enlarged)


def _unfolded(solved: Solved, folded: Rectangle, asked: Rectangle) -> Solved:
    return solved._replace(discs=solved.discs.mirrored()) if asked.top < 0 < folded.bottom else solved
