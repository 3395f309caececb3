"""A product's expansion in doubles, for the compiled loops."""

from qpspec.kernel.compiled import Compiled, most_degree
from qpspec.models.factors import Factor, Product

_MULTIPLIED_UP_TO = 8  # beyond this degree, what was written as a product evaluates better as one
_MOST_MULTIPLIED_ROWS = 64
_LEAST = 1e-200  # the low part of a smaller coefficient could underflow


def in_doubles(product: Product) -> Compiled | None:
    """None on the reference path, and for a product that is not the loops' common case."""
    degree, rows, is_multiplied = 0, 1, len(product.factors) > 1
    for factor, power in product.factors.items():
        if type(factor) is not Factor or not factor.is_real:  # only then are its rows the whole story
            return None
        degree, rows = degree + factor.degree * power, rows * len(factor.rows) ** power
        is_multiplied = is_multiplied or power > 1 or bool(factor.terms)
    if degree > most_degree() or product.delay or not product.gain or product.gain.imag:
        return None
    if is_multiplied and (degree > _MULTIPLIED_UP_TO or (len(product.factors) > 1 and rows > _MOST_MULTIPLIED_ROWS)):
        return None
    try:
        return _rounded(product, degree)
    except OverflowError:
        return None


def _rounded(product: Product, degree: int) -> Compiled | None:
    """Python rounds an integer, and a quotient of two, correctly."""
    top, bottom = product.gain.numerator, product.gain.denominator
    if top / bottom * top / bottom < _LEAST:
        return None
    wholes: list[int] = []
    delays, at_origin = [], 0
    for delay, row in product.unit_rows:
        delays.append(delay.numerator / delay.denominator)
        wholes += row
        wholes += [0] * (degree + 1 - len(row))
        at_origin += row[0]
    if top == bottom:
        coefs = list(map(float, wholes))
        lows = [float(whole - int(high)) for whole, high in zip(wholes, coefs, strict=True)]
    else:
        coefs = [whole * top / bottom for whole in wholes]
        ratios = zip(wholes, map(float.as_integer_ratio, coefs), strict=True)
        lows = [(whole * top * b - a * bottom) / (bottom * b) for whole, (a, b) in ratios]
    return Compiled(delays, coefs, lows, (0 if at_origin else product.origin_order, at_origin * top / bottom))
