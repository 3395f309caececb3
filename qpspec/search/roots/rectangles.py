"""The roots of one factor: all of a polynomial's, or those in a rectangle."""

import math
from typing import NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec._support.limits import MAX_COORDINATE, MAX_ROOTS
from qpspec.functions.quasipolynomial.dominance import dominance_radius, is_dominated, side_bound, weighted_sizes
from qpspec.functions.quasipolynomial.function import factor_evaluator
from qpspec.functions.quasipolynomial.linear import split_roots
from qpspec.kernel.roots.discs import NO_DISCS, PLANE, Box, RootDiscs
from qpspec.kernel.roots.winding import FULL_BUDGET, OverBudget, count_roots
from qpspec.kernel.taylor import Complexes
from qpspec.models import polynomials
from qpspec.models.factors import ONE, Factor, Product, from_polynomial
from qpspec.search.roots.locating import locate

# A contour that meets a root moves by these multiples of its margin; they share no simple ratio.
MARGIN_FACTORS = (1.0, 0.613, 1.427, 0.277, 0.851)


class Solved(NamedTuple):
    """Proved discs. Unless ``doubt`` says why not, they hold every root in ``complete``."""

    discs: RootDiscs
    complete: Box
    doubt: str = ""


def solvable_factors(product: Product) -> dict[Factor, int]:
    """The factors, with real polynomials split so that their multiple roots show as powers."""
    result: dict[Factor, int] = {}
    for factor, power in product.factors.items():
        for part, own in _square_free(factor).items():
            result[part] = result.get(part, 0) + own * power
    return result


def _square_free(factor: Factor) -> dict[Factor, int]:
    if not (factor.is_polynomial and factor.is_real and factor.degree > 2):
        return {factor: 1}
    if "square_free" not in factor.cache:
        parts = polynomials.square_free_parts(factor.rows[0][1])
        split = math.prod((from_polynomial(part) ** power for part, power in parts), start=ONE)
        factor.cache["square_free"] = dict(split.factors) if parts[-1][1] > 1 else None
    return factor.cache["square_free"] or {factor: 1}


def solve_box(
    factor: Factor, box: Box, count: int, tol: float, complete: Box, guesses: Complexes | None = None
) -> Solved:
    """The ``count`` roots of ``box``, which are known to be all those in ``complete``."""
    discs, found_all = locate(factor, box, count, tol, guesses)
    if found_all:
        return Solved(discs, complete)
    cause = "the time budget ran out" if out_of_time() else "the rest could not be isolated"
    return Solved(discs, complete, f"{discs.multiplicities.sum()} of {count} counted roots were found; {cause}")


def polynomial_roots(factor: Factor, tol: float) -> Solved:
    """All the roots of a polynomial factor."""
    key = "roots", tol
    if key in factor.cache:
        solved: Solved = factor.cache[key]
    elif pairs := split_roots(factor):
        radii = [abs(low) * 1.001 + abs(high) * 2.0**-100 for high, low in pairs]
        centers = np.array([high for high, _ in pairs]) + 0.0
        solved = Solved(RootDiscs(centers, np.array(radii), np.ones(len(pairs), dtype=np.int64)), PLANE)
    else:
        radius = 1.1 * dominance_radius(weighted_sizes(factor, 0)[0, -2::-1], 1.0) or 1.0
        if radius > MAX_COORDINATE:
            raise LimitError(f"a polynomial factor may have roots beyond the limit of {MAX_COORDINATE:g}")
        solved = solve_box(factor, Box(-radius, radius, -radius, radius), factor.degree, tol, PLANE)
    if not solved.doubt:
        factor.cache[key] = solved
    return solved


def region_roots(factor: Factor, region: Box, tol: float, guesses: Complexes | None = None) -> Solved:
    """The roots in ``region`` and a little beyond, where a contour clear of roots is found."""
    if factor.is_polynomial:
        return polynomial_roots(factor, tol)
    delay, height = float(factor.longest_delay), region.top - region.bottom
    expected = height * delay / (2 * math.pi)
    if expected > MAX_ROOTS:
        raise LimitError(f"a region this tall is expected to hold {expected:.2g} roots; the limit is {MAX_ROOTS}")
    highest = max(-region.bottom, region.top)
    if highest * delay > 1e11:
        raise LimitError("the region lies so far up that doubles cannot tell its roots apart")
    if region.left > 0 and is_dominated(factor, 0.99 * region.left):
        return Solved(NO_DISCS, PLANE._replace(left=0.99 * region.left))
    # No root lies beyond these, so a very wide region costs no more than a narrow one.
    leftmost, rightmost = (
        side * side_bound(factor, highest + 1 / delay, side) if side * edge * delay > 100 else side * math.inf
        for side, edge in ((-1, region.left), (1, region.right))
    )
    left, right = max(region.left, leftmost), min(region.right, rightmost)
    if left > right:
        beyond = (-math.inf, leftmost) if right < leftmost else (rightmost, math.inf)
        return Solved(NO_DISCS, Box(*beyond, -highest - 0.5 / delay, highest + 0.5 / delay))
    size = max(right - left, height, 1e-6 * max(abs(left), highest), 1e-12 / delay)
    try:
        for multiple in MARGIN_FACTORS:
            margin = min(0.47 / delay, 0.11 * size) * multiple
            enlarged = Box(left - margin, right + margin, region.bottom - margin, region.top + margin)
            box = folded_box(enlarged) if factor.is_real else enlarged
            (count,) = count_roots(factor_evaluator(factor), [box], margin * 1e-5, max(FULL_BUDGET, 60 * expected))
            if count is not None:
                complete = enlarged._replace(left=region.left - margin, right=region.right + margin)
                return _unfolded(solve_box(factor, box, count, tol, complete, guesses), box, enlarged)
        doubt = "no contour clear of roots was found around the region"
    except OverBudget:
        doubt = "counting the roots on the region's boundary ran out of budget"
    box = folded_box(enlarged) if factor.is_real else enlarged
    return _unfolded(Solved(locate(factor, box, int(expected) + 1, tol)[0], PLANE, doubt), box, enlarged)


def folded_box(box: Box) -> Box:
    """A box, symmetric or in the upper half-plane, that with its mirror image covers ``box``."""
    top = max(box.top, -box.bottom)
    return box._replace(bottom=-top if box.bottom <= 0 <= box.top else min(abs(box.bottom), abs(box.top)), top=top)


def _unfolded(solved: Solved, folded: Box, box: Box) -> Solved:
    return solved._replace(discs=solved.discs.mirrored()) if box.top < 0 < folded.bottom else solved
