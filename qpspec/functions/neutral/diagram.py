"""The spectrum distribution diagram of a quasi-polynomial, whose segments give its chains of roots."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from qpspec._support.errors import InputError
from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.functions.quasipolynomial.factor import estimate_roots, solvable_factors
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.models.distributed.quotients import cleared
from qpspec.models.factors import from_polynomial, from_rows

Point = tuple[Fraction, int]  # a row's delay and degree


class ChainDiagram:
    """
    Attributes
    ----------
    points, envelope
        A row ``(longest delay - delay, degree)`` for each term, and the corners of their upper convex hull.
    curved, operators
        The slope and offset of the asymptotes from slanted segments, and the operator of each level segment.
    """

    def __init__(self, function: ProductFunction) -> None:
        product = cleared(function.product)[0]
        if not product.gain:
            raise InputError("the model is the zero function: every point is a root")
        points = [(delay, len(coefs) - 1) for delay, coefs in product.unit_rows]
        self.points, self.envelope = (
            np.array([(float(points[-1][0] - t), n) for t, n in side[::-1]]) for side in (points, _upper_hull(points))
        )
        self.curved: list[tuple[float, float]] = []
        self.operators: list[DifferenceOperator] = []
        for factor in product.factors:
            leading = {(delay, len(coefs) - 1): coefs[-1] for delay, coefs in factor.rows}
            for a, b in pairwise(_upper_hull(list(leading))):
                on_segment = {p: c for p, c in leading.items() if not _turn(a, b, p)}
                if a[1] != b[1]:
                    self.curved += _curved_chains(on_segment, float((a[1] - b[1]) / (b[0] - a[0])))
                else:
                    (nominal,) = from_rows((p[0], [c]) for p, c in on_segment.items()).factors
                    self.operators.append(DifferenceOperator(nominal))


def _turn(a: Point, b: Point, c: Point) -> Fraction:
    """Positive if ``c`` lies above the line from ``a`` to ``b``."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])


def _upper_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _turn(hull[-2], hull[-1], point) >= 0:
            hull.pop()
        hull.append(point)
    return hull


def _curved_chains(leading: dict[Point, int], slope: float) -> list[tuple[float, float]]:
    """On a segment the terms form a polynomial in ``v = s exp(s / slope)``; each root ``v`` gives a chain."""
    by_degree = {degree: coef for (_, degree), coef in leading.items()}
    polynomial = from_polynomial([by_degree.get(i, 0) for i in range(min(by_degree), max(by_degree) + 1)])
    roots = [v for factor in solvable_factors(polynomial) for v in estimate_roots(factor.rows[0][1]) if v]
    return [(slope, slope * math.log(abs(v))) for v in roots]
