"""The spectral abscissa of a product of factors."""

import math
from typing import NamedTuple

import numpy as np

from qpspec._support.errors import warn_uncertified
from qpspec.analysis.bounded import Bounded
from qpspec.analysis.roots.spectra import checked_factors
from qpspec.functions.neutral.operator import Bounds, is_advanced, largest
from qpspec.functions.quasipolynomial.dominance import side_bound
from qpspec.kernel.roots.discs import Box, RootDiscs
from qpspec.models.factors import Factor, Product
from qpspec.search.roots.half_planes import ADVANCED, chain_abscissa
from qpspec.search.roots.rectangles import polynomial_roots, region_roots
from qpspec.search.roots.rightmost import NEAR_CHAIN, rightmost_roots


class FactorAbscissa(NamedTuple):
    """Bounds that hold in any case, the rightmost root found, and whether no other root can be right of it."""

    bounds: Bounds
    root: complex | None = None
    is_ranked: bool = False


def low_roots(factor: Factor, x: float, tol: float) -> RootDiscs:
    """Proved roots near the real axis and right of about ``x``, for when a whole half-plane is out of reach."""
    unit = 1 / float(factor.longest_delay)
    height = 100 * unit
    right = max(x, min(side_bound(factor, height, 1), 1e12 * unit))
    return region_roots(factor, Box(x, right, -height, height), tol).discs


def factor_abscissa(factor: Factor, tol: float) -> FactorAbscissa:
    chain = chain_abscissa(factor)
    if is_advanced(factor) or not factor.degree:
        return FactorAbscissa(chain)
    if factor.is_polynomial:
        solved = polynomial_roots(factor, tol)
        return _of_discs(solved.discs, chain, math.inf if solved.doubt else None)
    parts, line = rightmost_roots({factor: 1}, 1, tol)
    if line is not None and len(parts[0].discs.radii):
        return _of_discs(parts[0].discs, chain, math.inf if parts[0].doubt else None)
    # The roots just left of the line are too many to rank, but any one of them bounds the abscissa from below.
    unit = 1 / float(factor.longest_delay)
    upper = math.inf if line is None or parts[0].doubt else line.x
    return _of_discs(low_roots(factor, (0 if line is None else line.x) - unit, tol), chain, upper)


def _of_discs(discs: RootDiscs, chain: Bounds, upper: float | None) -> FactorAbscissa:
    """``upper`` bounds the roots that are not among the discs; None if all those lie further left."""
    x, reach = discs.centers.real, discs.real_reach
    root = complex(discs.centers[np.lexsort((discs.centers.imag, x))[-1]]) if len(x) else None
    found = Bounds(*(float(values.max(initial=-np.inf)) for values in (x - reach, x, x + reach)))
    rest = chain if upper is None else chain._replace(upper=upper)
    return FactorAbscissa(largest([found, rest]), root, upper is None)


def scalar_abscissa(product: Product, strong: bool, tol: float) -> Bounded:
    """The supremum of the roots' real parts; if ``strong``, also under arbitrarily small changes of the delays."""
    factors = checked_factors(product)
    with np.errstate(all="ignore"):
        parts = [factor_abscissa(factor, tol) for factor in factors]
        chains = [chain_abscissa(factor, strong=True) for factor in factors if strong]
    lower, value, upper = largest([part.bounds for part in parts] + chains)
    # A factor that was not ranked leaves the value open, unless its bounds are narrow or another factor decides.
    certified = all(
        part.is_ranked
        or part.bounds.upper <= lower + (0 if f.is_polynomial else 2 * NEAR_CHAIN / float(f.longest_delay))
        for f, part in zip(factors, parts, strict=True)
    )
    reason = ADVANCED if lower == math.inf else "" if factors else "there are no roots"
    if not certified:
        reason = "the bounds hold, but the budget did not suffice to bring them together"
        warn_uncertified(reason)
    name = "strong spectral abscissa" if strong else "spectral abscissa"
    return Bounded(value=value, lower=lower, upper=upper, certified=certified, name=name, reason=reason)
