"""How far right neutral chains of roots go, at the nominal delays and under small changes of them."""

import math
from collections.abc import Callable

from qpspec._support.budget import out_of_time
from qpspec.functions.neutral.operator import MOST_ROOTS_PER_PERIOD, DifferenceOperator
from qpspec.functions.quasipolynomial.factor import operator_function
from qpspec.kernel.intervals import Bounds, largest
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.completeness import Solved
from qpspec.kernel.roots.discs import Rectangle
from qpspec.search.matrices.spectral_radius import SpectralRadius
from qpspec.search.roots.rectangles import region_roots

_SAMPLED_ROOTS = 1000
_NONE = Bounds(-math.inf, -math.inf, -math.inf)


def chain_abscissa(function: Function) -> Bounds:
    """The real part that the rightmost neutral chain tends to; minus infinity for a retarded function."""
    if function.is_advanced:
        return Bounds(math.inf, math.inf, math.inf)
    return largest(map(nominal_abscissa, function.operators)) if function.operators else _NONE


def nominal_abscissa(operator: DifferenceOperator) -> Bounds:
    """The supremum of the real parts of the operator's roots.

    It is almost periodic, so infinitely many roots of the equation come arbitrarily close in real part to each of its
    roots. If a period is too long to search, only the strong abscissa bounds it from above.
    """
    if not operator.is_expanded:
        strong = strong_abscissa(operator)
        return strong if operator.has_one_delay else strong._replace(lower=-math.inf)
    if not operator.nominal:
        return _NONE
    if operator.is_aligned:
        return operator.free_abscissa
    solved, is_period = low_roots(operator)
    found = solved.discs.abscissa
    if is_period:
        return found
    free = operator.free_abscissa
    strong = free if operator.has_one_delay else min(free, strong_abscissa(operator), key=lambda bounds: bounds.upper)
    return Bounds(found.lower, strong.value, strong.upper)


def low_roots(operator: DifferenceOperator) -> tuple[Solved, bool]:
    """The operator's roots up to some height, and whether that is proved to be a whole period's."""
    function = operator_function(operator)
    if "low_roots" in function.memo:
        result: tuple[Solved, bool] = function.memo["low_roots"]
        return result
    whole = operator.roots_per_period <= MOST_ROOTS_PER_PERIOD
    height = operator.height(operator.roots_per_period if whole else _SAMPLED_ROOTS) / (2 if function.is_real else 1)
    pad = 0.1 / function.longest_delay
    right = operator.free_abscissa.upper + pad
    # Roots far left of the others decide nothing; leaving them out bounds the work.
    solved = region_roots(
        function, Rectangle(max(operator.left_edge - pad, right - 3000 * pad), right, 0.0, height), 1e-12
    )
    result = solved, whole and bool(solved.proof) and bool(len(solved.discs.radii))
    if solved.proof:
        function.memo["low_roots"] = result
    return result


def strong_abscissa(operator: DifferenceOperator) -> Bounds:
    """Arbitrarily small changes of the delays bring roots up to this real part, and none beyond.

    On a polydisc the bounds are as close around a floating-point estimate as its proofs allow.
    """
    if not (polydisc := operator.polydisc):
        return operator.free_abscissa
    if operator.has_one_delay and operator.is_expanded:
        return nominal_abscissa(operator)
    if polydisc.abscissa is not None:
        return polydisc.abscissa
    estimate = SpectralRadius(polydisc.companions, polydisc.delays, polydisc.degree)
    x, angles = estimate.abscissa, estimate.worst_phases
    if polydisc.is_estimate:
        polydisc.abscissa = Bounds(x, x, x)
        return polydisc.abscissa
    if not math.isfinite(x):
        return Bounds(-math.inf, x, math.inf)
    unit = abs(x) + 1 / polydisc.delays.max()
    lower = x - unit * _least_width(lambda width: polydisc.has_zero(x - unit * width, angles))
    upper = x + unit * _least_width(lambda width: polydisc.floor(x + unit * width) > 0)
    polydisc.abscissa = None if out_of_time() else Bounds(lower, x, upper)
    return Bounds(lower, x, upper)


def _least_width(holds: Callable[[float], bool]) -> float:
    return next((width for width in (2e-11, 4e-10, 1e-7, 1e-5, 1e-3, 0.03, 0.3, 3) if holds(width)), math.inf)
