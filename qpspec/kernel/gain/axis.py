"""A ratio ``N / D`` on pieces of the imaginary axis, as polynomials in a real variable."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.quasipolynomial.function import Evaluator, factor_evaluator
from qpspec.kernel.subdivision import Pieces
from qpspec.kernel.taylor import Complexes, Discs, Enclosure, Floats, U, normalised
from qpspec.models.exact import split_number, to_float
from qpspec.models.factors import Product

ORDER = 6
POINT = 2.0**-70  # a disc this small, relative to its centre, has no error but rounding


class Pair(NamedTuple):
    """Normalised enclosures of ``N`` and ``D`` at ``s = j (middle + radius t)``, in powers of the real ``t``."""

    num: Enclosure
    den: Enclosure

    def select(self, index: Any) -> "Pair":
        return Pair(*(Enclosure(f.coefs[:, index], f.error[index], f.exponent[index]) for f in self))

    def scaled(self, values: Floats | float) -> Floats:
        """Ratios of mantissas as true ratios."""
        return np.ldexp(values, (self.num.exponent - self.den.exponent).clip(-5000, 5000).astype(np.int32))

    def gain_bounds(self, whole: bool) -> tuple[Floats, Floats]:
        """Bounds of ``|N / D|`` at the middle of each piece, or on the ``whole`` of it."""
        n, d = np.abs(self.num.coefs[0]), np.abs(self.den.coefs[0])
        n_error, d_error = (spread(f) if whole else f.error + 4 * U for f in self)
        lower = self.scaled((n - n_error) / (d + d_error) * (1 - 4 * U))
        upper = self.scaled((n + n_error) / (d - d_error) * (1 + 4 * U))
        is_bounded = (d > d_error) & (upper >= 0)  # the sign alone would miss a negative quotient that underflows
        return np.where(lower > 1e-300, np.minimum(lower, 1e308), 0.0), np.where(is_bounded, upper + 1e-300, np.inf)

    def angle_from_minus_one(self) -> tuple[Floats, Floats]:
        """The angle of ``-N / D`` in radians, and how far it strays on each piece; infinite if either may vanish."""
        error = sum(np.arcsin(spread(f) / np.abs(f.coefs[0]) * (1 + 4 * U)) for f in self) * (1 + 1e-9) + 30 * U
        angle = np.angle(-self.num.coefs[0] / self.den.coefs[0])
        return np.nan_to_num(angle), np.where(error < 4, error, np.inf)


def spread(f: Enclosure) -> Floats:
    """How far a normalised ``f`` is from ``coefs[0]`` at most, with room for the rounding of its modulus."""
    return np.asarray((np.abs(f.coefs[1:]).sum(axis=0) + f.error + 4 * U) * (1 + 4 * len(f.coefs) * U))


def conjugate_product(a: Complexes, b: Complexes) -> Complexes:
    """The coefficients of ``a(t) conj(b(t))`` for real ``t``; their errors total under ``(K + 5) u |a| |b|``."""
    size = len(a)
    product = np.zeros((2 * size - 1, *a.shape[1:]), dtype=complex)
    for k, coef in enumerate(b.conj()):
        product[k : k + size] += a * coef
    return product


def deflated(coefs: NDArray[Any], error: Floats, zeros: int) -> tuple[NDArray[Any], Floats]:
    """An enclosure of ``f / t**zeros`` from one of ``f`` on the whole unit disc, where ``f = O(t**zeros)``.

    ``f - sum_(k >= zeros) a_k t**k`` vanishes to that order too, so by Schwarz's lemma it is at most ``|t|**zeros``
    times ``error + sum_(k < zeros) |a_k|``.
    """
    return coefs[zeros:], (error + np.abs(coefs[:zeros]).sum(axis=0)) * (1 + (zeros + 4) * U)


class AxisRatio:
    """``N / D`` for real ``N`` and ``D``. Call its methods under ``np.errstate(all="ignore")``."""

    def __init__(self, num: Product, den: Product) -> None:
        self.num, self.den = num, den
        self._evaluators = _evaluator(num), _evaluator(den)
        self.longest_delay = max(evaluator.longest_delay for evaluator in self._evaluators)
        self.degree = max(num.degree, den.degree)
        (zeros, top), (poles, bottom) = num.at_origin, den.at_origin
        self.shared_zeros = min(zeros, poles)
        # The limit at the origin, or None at a pole.
        self.at_origin: Fraction | None = None if poles > zeros else Fraction(top) / bottom * (zeros == poles)

    def enclose(self, middles: Floats, radii: Floats, order: int, precise: Any = False, disc: bool = False) -> Pair:
        """Enclosures for real ``t`` in [-1, 1], or for all ``|t| <= 1`` if ``disc``."""
        discs = Discs(np.asarray(1j * middles), radii, None if disc else np.zeros(len(radii)))
        turns = np.array([(1, 1j, -1, -1j)[k % 4] for k in range(order + 1)])[:, None]
        parts = []
        for evaluator in self._evaluators:
            if evaluator.product.is_constant:
                parts.append(_constant(evaluator.product.gain, order, len(radii)))
            else:
                coefs, error, exponent = normalised(evaluator.enclose(discs, order, precise))
                parts.append(Enclosure(coefs * turns, error, exponent))
        return Pair(*parts)

    def at(self, frequencies: Floats, precise: Any = False) -> Pair:
        """Enclosures at single frequencies."""
        return self.enclose(frequencies, frequencies * POINT + 1e-200, 1, precise)

    def enclose_regular(self, middles: Floats, radii: Floats, lows: Floats, precise: Any) -> Pair:
        """`enclose`, but a piece that starts at 0 is widened to ``t`` in [-1, 1] around it if ``N / D`` is 0/0 there.

        The pair then stands for ``N / t**k`` and ``D / t**k``, which have the same ratio.
        """
        pair = self.enclose(middles, radii, ORDER, precise)
        if self.shared_zeros and (first := np.flatnonzero(lows == 0)).size:
            own = precise[first] if isinstance(precise, np.ndarray) else precise
            whole = self.enclose(lows[first], 2 * radii[first], ORDER + self.shared_zeros, own, disc=True)
            for target, f in zip(pair, whole, strict=True):
                regular = normalised(Enclosure(*deflated(f.coefs, f.error, self.shared_zeros), f.exponent))
                target.coefs[:, first], target.error[first], target.exponent[first] = regular
        return pair


def _constant(value: Fraction, order: int, count: int) -> Enclosure:
    rounded, exponent = split_number(value)
    coefs = np.zeros((order + 1, count), dtype=complex)
    coefs[0], shift = math.frexp(rounded.real)
    return Enclosure(coefs, np.full(count, U), np.full(count, float(exponent + shift)))


def _evaluator(product: Product) -> Evaluator:
    if product.gain == 1 and not product.delay and list(product.factors.values()) == [1]:
        return factor_evaluator(next(iter(product.factors)))
    return Evaluator(product)


def without_delays(num: Product, den: Product) -> tuple[Product, Product]:
    """A ratio with the same modulus on the axis, no pure delay, and its gain in the numerator."""
    return Product(Fraction(num.gain) / den.gain, factors=num.factors), Product(Fraction(1), factors=den.factors)


def rounded_outward(value: Fraction) -> tuple[float, float]:
    """The nearest doubles below and above ``value``."""
    nearest = to_float(value)
    return (
        nearest if nearest <= value else math.nextafter(nearest, -math.inf),
        nearest if nearest >= value else math.nextafter(nearest, math.inf),
    )


def geometric_pieces(low: float, high: float, delay: float) -> Pieces:
    """Pieces that cover ``[low, high]`` and grow in proportion to the frequency."""
    start = low or min(high / 128, 0.25 / delay if delay else math.inf)
    span = math.log(high) - math.log(start)
    count = min(int(8 * span) + 8, 600)
    edges = np.maximum.accumulate(np.exp(math.log(start) + np.arange(count + 1) * (span / count)).clip(start, high))
    edges[0], edges[-1] = start, high
    edges = edges if low else np.append(0.0, edges)
    return Pieces.between(edges[:-1], edges[1:])
