"""Half-planes reduced to rectangles: beyond a radius, the highest power of s rules."""

import math

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InfiniteSpectrumError, LimitError
from qpspec._support.limits import MAX_COORDINATE, MAX_ROOTS
from qpspec.functions.neutral.operator import Bounds, difference_operators, is_advanced, largest
from qpspec.functions.quasipolynomial.dominance import dominance_radius, weighted_sizes
from qpspec.functions.quasipolynomial.function import factor_evaluator
from qpspec.kernel.roots.discs import NO_DISCS, PLANE, Box
from qpspec.kernel.roots.winding import FULL_BUDGET, OverBudget, count_roots
from qpspec.models.factors import Factor
from qpspec.search.roots.rectangles import MARGIN_FACTORS, Solved, polynomial_roots, region_roots, solve_box

ADVANCED = "the equation is of advanced type: a chain of roots runs to the right without bound"


def chain_abscissa(factor: Factor, strong: bool = False) -> Bounds:
    """The real part that the rightmost neutral chain tends to; minus infinity for a retarded factor."""
    if is_advanced(factor):
        return Bounds(math.inf, math.inf, math.inf)
    return largest([d.strong_abscissa if strong else d.abscissa for d in difference_operators(factor)])


def tail_radius(factor: Factor, x: float) -> float | None:
    """An ``R`` such that no root has ``Re s >= x`` and ``|s| >= R``; None if a chain may reach the half-plane.

    There ``|h / (c_0n s**n)| >= min |D / d_0| - sum_(k >= 1) w_k / |s|**k``, where ``w_k`` is the sum over the rows
    of ``|c_(j, n - k) / c_0n| exp(-tau_j x)``.
    """
    if is_advanced(factor):
        return None
    operators = difference_operators(factor)
    floors = [d.floor(x) for d in operators]
    floor = math.prod(floors) * (1 - 1e-9)
    if not (min(floors, default=1) > 0 and floor > 1e-290):
        return None
    radius = (
        dominance_radius(np.logaddexp.reduce(weighted_sizes(factor, x)[:, -2::-1], axis=0), floor)
        if factor.degree
        else 0.0
    )
    if (
        len(operators) == 1
        and factor.is_real
        and floor < 0.1
        and radius > 0
        and (slack := operators[0].slack(x)[0]) > 0
    ):
        width = 0.5 / operators[0].delays[0]
        if operators[0].slack(x + width)[0] > 0.2 and (beyond := tail_radius(factor, x + width)) is not None:
            return min(radius, max(beyond, _strip_radius(factor, x, width * 1.001 + abs(x), slack)))
    return radius


def _strip_radius(factor: Factor, x: float, sigma: float, slack: float) -> float:
    """The tail radius of a real, nearly neutral factor on ``x <= Re s``, ``|Re s| <= sigma``.

    For real ``a``, ``|1 + a/s|`` differs from 1 by at most ``(|a| sigma + a**2 / 2) / |s|**2``. So a row of full
    degree adds nothing of order ``1/|s|``, and the radius grows like ``slack**-0.5`` instead of ``slack**-1``.
    """
    logs = weighted_sizes(factor, x)
    full = np.isfinite(logs[:, -1])
    second = logs[full, -2]
    of_order_two = np.concatenate([second + math.log(sigma), 2 * second - logs[full, -1] - math.log(2)])
    weights = np.append(np.logaddexp.reduce(logs[:, -2::-1], axis=0), -np.inf)
    weights[0] = np.logaddexp.reduce(logs[~full, -2], initial=-np.inf)
    weights[1] = np.logaddexp.reduce(of_order_two, initial=weights[1])
    return dominance_radius(weights, slack * (1 - 1e-9))


def count_right_of(factor: Factor, x: float, finest: float, budget: float = FULL_BUDGET) -> tuple[Box, int] | None:
    """A box with all the roots right of ``x``, and their number; None if one is within about ``finest`` of the line.

    Raises `OverBudget` if the roots are too many or cannot be shown to be finitely many.
    """
    radius = tail_radius(factor, x)
    if radius is None or radius > MAX_COORDINATE:
        raise OverBudget
    if radius < x or not factor.degree:
        return Box(x, x, 0.0, 0.0), 0
    radius = max(1.1 * radius, -x) or 1 / float(factor.longest_delay)
    box = Box(x, radius, -radius, radius)
    (count,) = count_roots(factor_evaluator(factor), [box], min(finest, 1e-10 * radius), budget)
    return None if count is None else (box, count)


def solve_counted(factor: Factor, box: Box, count: int, tol: float) -> Solved:
    """The roots that `count_right_of` counted."""
    if count > MAX_ROOTS:
        raise LimitError(f"{count} roots lie right of {box.left:g}; the limit is {MAX_ROOTS}")
    return solve_box(factor, box, count, tol, PLANE._replace(left=box.left))


def roots_near_line(factor: Factor, x: float, tol: float) -> Solved:
    """The roots right of ``x``, where a tail radius exists, and some a little to its left."""
    delay = float(factor.longest_delay)
    margin = 0.019 / delay
    while tail_radius(factor, x - 3 * margin) is None and margin * delay > 1e-15:
        margin /= 4
    radius = tail_radius(factor, x - 1e-3 * margin) if margin * delay < 1e-3 else None
    if radius is not None and x < radius < MAX_ROOTS / delay:
        # A contour between the line and a chain this close would graze every root: go round the chain instead.
        solved = region_roots(factor, Box(x, radius, -radius, radius), tol)
        return solved._replace(complete=PLANE._replace(left=max(solved.complete.left, x - 1e-3 * margin)))
    for multiple in MARGIN_FACTORS:
        if counted := count_right_of(factor, x - max(margin, 1e-14 * abs(x)) * multiple, margin * 1e-6):
            return solve_counted(factor, *counted, tol)
    raise OverBudget


def half_plane_roots(factor: Factor, x: float, tol: float) -> Solved:
    """The roots right of ``x`` and a little beyond."""
    if factor.is_polynomial:
        return polynomial_roots(factor, tol)
    if is_advanced(factor):
        raise InfiniteSpectrumError(f"infinitely many roots lie right of {x:g}, because {ADVANCED}; give a region")
    if tail_radius(factor, x) is None and not out_of_time():
        chain = chain_abscissa(factor)
        claim = "lie" if chain.lower > x else "may lie"
        raise InfiniteSpectrumError(
            f"infinitely many roots {claim} right of {x:g}: a neutral chain tends to Re s = {chain.value:.10g}; "
            "give a region, or a line right of the chain"
        )
    try:
        return roots_near_line(factor, x, tol)
    except OverBudget:
        if out_of_time():
            return Solved(NO_DISCS, PLANE, "the time budget ran out while the roots were counted")
        raise LimitError(
            f"the roots right of {x:g} reach too far up to be counted (the limit is about {MAX_ROOTS} roots); "
            "move the line to the right, or give a region"
        ) from None
