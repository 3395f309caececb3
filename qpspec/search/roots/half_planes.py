"""The roots of one function right of a line."""

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InfiniteSpectrumError, LimitError
from qpspec._support.limits import MAX_ROOTS
from qpspec.kernel.proof import unproved
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.completeness import Count, Solved, count_right_of
from qpspec.kernel.roots.discs import NO_DISCS, PLANE, Rectangle
from qpspec.kernel.roots.winding import OverBudget
from qpspec.search.roots.chains import chain_abscissa
from qpspec.search.roots.locating import locate
from qpspec.search.roots.rectangles import MARGIN_FACTORS, polynomial_roots, region_roots

ADVANCED = "the equation is of advanced type: a chain of roots runs to the right without bound"


def locate_counted(function: Function, count: Count, tol: float) -> Solved:
    """The roots that `count_right_of` counted."""
    if count.roots > MAX_ROOTS:
        raise LimitError(f"{count.roots} roots lie right of {count.rectangle.left:g}; the limit is {MAX_ROOTS}")
    return locate(function, count, tol)


def roots_near_line(function: Function, x: float, tol: float) -> Solved:
    """The roots right of ``x``, where a tail radius exists, and some a little to its left."""
    delay = function.longest_delay
    margin = 0.019 / delay
    while function.tail_radius(x - 3 * margin) is None and margin * delay > 1e-15:
        margin /= 4
    radius = function.tail_radius(x - 1e-3 * margin) if margin * delay < 1e-3 else None
    if radius is not None and x < radius < MAX_ROOTS / delay:
        # A contour between the line and a chain this close would graze every root: go round the chain instead.
        solved = region_roots(function, Rectangle(x, radius, -radius, radius), tol)
        return solved._replace(complete=PLANE._replace(left=max(solved.complete.left, x - 1e-3 * margin)))
    for multiple in MARGIN_FACTORS:
        if counted := count_right_of(function, x - max(margin, 1e-14 * abs(x)) * multiple, margin * 1e-6):
            return locate_counted(function, counted, tol)
    raise OverBudget


def half_plane_roots(function: Function, x: float, tol: float) -> Solved:
    """The roots right of ``x`` and a little beyond."""
    if function.is_polynomial:
        return polynomial_roots(function, tol)
    if function.is_advanced:
        raise InfiniteSpectrumError(f"infinitely many roots lie right of {x:g}, because {ADVANCED}; give a region")
    if function.tail_radius(x) is None and not out_of_time():
        chain = chain_abscissa(function)
        claim = "lie" if chain.lower > x else "may lie"
        raise InfiniteSpectrumError(
            f"infinitely many roots {claim} right of {x:g}: a neutral chain tends to Re s = {chain.value:.10g}; "
            "give a region, or a line right of the chain"
        )
    if function.estimate:
        from qpspec.search.matrices.sources import check_number

        check_number(function, x)
    try:
        return roots_near_line(function, x, tol)
    except OverBudget:
        if out_of_time():
            return Solved(NO_DISCS, PLANE, unproved("the time budget ran out while the roots were counted"))
        raise LimitError(
            f"the roots right of {x:g} reach too far up to be counted (the limit is about {MAX_ROOTS} roots); "
            "move the line to the right, or give a region"
        ) from None
