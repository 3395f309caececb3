"""The spectrum of a product of factors: each is solved alone, then their discs are joined."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InfiniteSpectrumError, InputError, LimitError, warn_uncertified
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.result import Spectrum
from qpspec.functions.neutral.operator import is_advanced
from qpspec.functions.quasipolynomial.dominance import side_bound
from qpspec.kernel.roots.discs import NO_DISCS, PLANE, Box, RootDiscs, joined, merged
from qpspec.kernel.taylor import Complexes
from qpspec.models.algebra import quasipolynomial
from qpspec.models.factors import Factor, Product
from qpspec.search.roots.half_planes import ADVANCED, chain_abscissa, half_plane_roots
from qpspec.search.roots.rectangles import Solved, polynomial_roots, region_roots, solvable_factors
from qpspec.search.roots.rightmost import NEAR_CHAIN, rightmost_roots

DEFAULT_COUNT = 20


def checked_factors(product: Product) -> dict[Factor, int]:
    if not product.gain:
        raise InputError("the model is the zero function: every point is a root")
    return solvable_factors(product)


def scalar_roots(product: Product, query: Query, guesses: Complexes | None = None) -> Spectrum:
    """The roots that ``query`` asks for. In a region, good ``guesses`` spare the mapping."""
    factors, tol = checked_factors(product), query.tol
    with np.errstate(all="ignore"):
        if query.region is not None:
            asked = Box(*query.region)
            solved = _combined([region_roots(factor, asked, tol, guesses) for factor in factors], factors)
        elif query.right_of is not None:
            asked = PLANE._replace(left=query.right_of)
            solved = _combined([half_plane_roots(factor, query.right_of, tol) for factor in factors], factors)
        elif query.count is not None:
            solved, asked = _rightmost(factors, query.count, tol)
        else:
            solved, asked = _useful(factors, tol)
    discs = solved.discs.select(solved.discs.touching(asked))
    doubt = solved.doubt or _flaw(discs, solved.complete, tol, len(factors) > 1)
    if doubt:
        warn_uncertified(doubt)
    discs = rightmost_first(discs)
    is_rectangle = asked.top < math.inf
    return Spectrum(
        roots=discs.centers,
        multiplicities=discs.multiplicities,
        radii=discs.radii,
        certified=not doubt,
        reason=doubt,
        region=(asked.left, asked.right, asked.bottom, asked.top) if is_rectangle else None,
        right_of=None if is_rectangle or asked.left == -math.inf else asked.left,
        model=quasipolynomial(product),
    )


def _combined(parts: Sequence[Solved], factors: dict[Factor, int]) -> Solved:
    discs = joined([part.discs.repeated(power) for part, power in zip(parts, factors.values(), strict=True)])
    if len(parts) > 1 or any(factor.is_polynomial for factor in factors):
        discs = merged(discs)
    complete = reduce(Box.intersection, (part.complete for part in parts), PLANE)
    return Solved(discs, complete, "; ".join(part.doubt for part in parts if part.doubt))


def _flaw(discs: RootDiscs, complete: Box, tol: float, several_factors: bool) -> str:
    """A disc's multiplicity is exact only where the roots of every factor are known."""
    if several_factors and not discs.inside(complete).all():
        return "a root's disc reaches beyond the area in which all factors were solved"
    if not (discs.radii <= tol * np.abs(discs.centers)).all():
        return "a cluster of roots is wider than the tolerance"
    return ""


def rightmost_first(discs: RootDiscs) -> RootDiscs:
    return discs.select(np.lexsort((discs.centers.imag, -discs.centers.real)))


def _rightmost(factors: dict[Factor, int], wanted: int, tol: float) -> tuple[Solved, Box]:
    if all(factor.is_polynomial for factor in factors):
        solved = _combined([polynomial_roots(factor, tol) for factor in factors], factors)
        return solved, holding_first(solved, wanted)
    if any(map(is_advanced, factors)):
        raise InfiniteSpectrumError(f"there are no rightmost roots, because {ADVANCED}; give a region")
    parts, line = rightmost_roots(factors, wanted, tol)
    if line is not None and line.total >= wanted:
        solved = _combined(parts, factors)
        return solved, holding_first(solved, wanted)
    if out_of_time():
        discs = _combined(parts, factors).discs if line else NO_DISCS
        return Solved(discs, PLANE, "the time budget ran out before the rightmost roots were found"), PLANE
    chain = max(chain_abscissa(factor).value for factor in factors)
    if line is None or (line.x - chain) * max(float(factor.longest_delay) for factor in factors) > 2 * NEAR_CHAIN:
        raise LimitError("the rightmost roots are too many and too close in real part to be ranked; give a region")
    raise InfiniteSpectrumError(
        f"the {wanted} rightmost roots cannot be named: {line.total} lie right of {line.x:.10g}, and infinitely many "
        f"gather on a neutral chain at Re s = {chain:.10g}; give a region"
    )


def holding_first(solved: Solved, wanted: int) -> Box:
    """The half-plane of the ``wanted`` rightmost roots and of those that tie with the last of them."""
    discs = rightmost_first(solved.discs)
    x, reach = discs.centers.real, 2 * discs.reach
    kept_left = np.minimum.accumulate(x - reach)
    rest_right = np.maximum.accumulate(np.append(x + reach, solved.complete.left)[::-1])[::-1][1:]
    cuts = np.flatnonzero((np.cumsum(discs.multiplicities) >= wanted) & (kept_left > rest_right))
    if not len(cuts):
        return PLANE._replace(left=solved.complete.left)
    return PLANE._replace(left=_round_number_between(float(rest_right[cuts[0]]), float(kept_left[cuts[0]])))


def _round_number_between(low: float, high: float) -> float:
    if low == -math.inf:
        return low
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next((x for x in rounded if abs(x - (low + high) / 2) <= (high - low) / 4), high)


def _useful(factors: dict[Factor, int], tol: float) -> tuple[Solved, Box]:
    """The rightmost roots if there are such; otherwise those of a band around the real axis."""
    degree = sum(factor.degree * power for factor, power in factors.items())
    try:
        return _rightmost(factors, max(DEFAULT_COUNT, degree), tol)
    except (InfiniteSpectrumError, LimitError):
        delayed = [factor for factor in factors if not factor.is_polynomial]
        if not delayed:
            raise
    delay = max(float(factor.longest_delay) for factor in delayed)
    height = float(f"{(max(DEFAULT_COUNT, degree) + 1) * math.pi / delay:.3g}")
    left, right = (min(max(side_bound(f, height, side) for f in delayed), 1e3 / delay) * side for side in (-1, 1))
    band = Box(left, right, -height, height)
    solved = _combined([region_roots(factor, band, tol) for factor in factors], factors)
    x = solved.discs.centers.real[solved.discs.touching(band)]
    if len(x):
        left, right = (float(f"{edge:.3g}") for edge in (x.min() - 1 / delay, x.max() + 1 / delay))
        if left < x.min() and x.max() < right:
            band = band.intersection(Box(left, right, -height, height))
    return solved, band
