"""Factors whose roots are mirrored in the imaginary axis: the only kind that can be proved to have a root on it."""

import math
from fractions import Fraction
from functools import reduce

import numpy as np

from qpspec.functions.quasipolynomial.factor import factor_function, product_function, solvable_factors
from qpspec.kernel.gain.axis import POINT, on_axis
from qpspec.models import expansions, polynomials
from qpspec.models.distributed.quotients import Quotient
from qpspec.models.exact import exact
from qpspec.models.expansions import Rows
from qpspec.models.factors import ONE, Factor, Product, from_polynomial, from_rows


def mirrored(rows: Rows, delay: Fraction) -> Rows:
    """``h(-s) exp(-delay s)``."""
    return tuple((delay - own, tuple(-c if i % 2 else c for i, c in enumerate(coefs))) for own, coefs in rows[::-1])


def parity(factor: Factor) -> int:
    """+1 or -1 if ``h(-s) exp(-tau s) = +-h(s)``, so that ``h exp(tau s / 2)`` is real or imaginary on the axis."""
    if isinstance(factor, Quotient):
        sides = (from_rows(side.rows).factors.items() for side in (factor.numerator, factor.divisor))
        return math.prod(parity(own) ** power for side in sides for own, power in side)
    image = mirrored(factor.rows, factor.longest_delay)
    return 1 if image == factor.rows else -1 if image == expansions.scaled(factor.rows, -1) else 0


def split_symmetric(product: Product) -> tuple[Product, Product]:
    """A real ``product`` as factors that have a parity, and the rest."""
    symmetric, rest = ONE, Product(product.gain, product.delay)
    for factor, power in product.factors.items():
        whole = Product(Fraction(1), factors={factor: 1})
        if parity(factor):
            symmetric *= whole**power
            continue
        if factor.is_distributed:
            rest *= whole**power
            continue
        shared = reduce(polynomials.gcd, (coefs for _, coefs in (*factor.rows, *mirrored(factor.rows, Fraction(0)))))
        if len(shared) > 1:
            symmetric *= from_polynomial(shared) ** power
            whole = from_rows((delay, polynomials.divide(coefs, shared)) for delay, coefs in factor.rows)
        rest *= whole**power
    return symmetric, rest


def has_mirrored_roots(product: Product) -> bool:
    """Whether a root besides 0 is proved to have its mirror image as a root. One of them is not left of the axis."""
    return any(not f.is_polynomial or f.at_origin[0] < f.degree for f in split_symmetric(product)[0].factors)


def has_pole_near(num: Product, den: Product, frequency: float, band: tuple[float, float]) -> bool:
    """Whether a pole is proved to lie exactly on the axis, close to ``frequency`` and within ``band``."""
    low, high = max(band[0], frequency - 1e-11 * frequency), min(band[1], frequency + 1e-11 * frequency)
    top = on_axis(product_function(num), np.array([frequency]), np.array([2e-11 * frequency + 1e-200]), 3, True)
    if not (low < high and abs(top.coefs[0, 0]) > top.reach[0]):
        return False
    return any(changes_sign(factor, low, high) for factor in solvable_factors(split_symmetric(den)[0]))


def changes_sign(factor: Factor, low: float, high: float) -> bool:
    """Whether ``factor`` is proved to have a root on the axis between two frequencies, read as decimals."""
    if not parity(factor):
        return False
    if factor.is_polynomial:
        ends = (sum(c * (-1) ** (i // 2) * exact(x) ** i for i, c in enumerate(factor.rows[0][1])) for x in (low, high))
        return bool(math.prod(ends) <= 0)
    # Between the ends the phase of exp(tau s / 2) hardly moves, so opposite values mean a change of sign.
    ends_inside = np.array([math.nextafter(low, high), math.nextafter(high, low)])
    f = on_axis(factor_function(factor), ends_inside, ends_inside * POINT + 1e-200, 1, precise=True)
    a, b = f.coefs[0]
    is_clear = (f.error < 0.1 * np.abs(f.coefs[0])).all() and (high - low) * factor.longest_delay < 0.1
    return bool(is_clear and (a * b.conjugate()).real < 0)
