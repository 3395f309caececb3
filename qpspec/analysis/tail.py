"""The gain of a proper ratio at high frequency: its limit superior, and where it stays below a level for good."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cached_property

import numpy as np

from qpspec.analysis.angles import Angles
from qpspec.analysis.axis import rounded_outward
from qpspec.analysis.torus import Terms, Torus
from qpspec.enclosures.taylor import Floats
from qpspec.models.exact import to_float
from qpspec.models.factors import Factor, Product, cancelled, from_rows
from qpspec.spectrum.difference import Bounds
from qpspec.spectrum.dominance import dominance_radius, sizes

_CHEAP_DEGREE = 2000  # of the phases as multiples of one angle
_MOST_DEGREE = 200_000
_MOST_TERMS = 2000


def leading_part(product: Product) -> Product:
    """The coefficient of the highest power of s, up to a pure delay. What was written as a product stays one."""
    result = Product(product.gain)
    for factor, power in product.factors.items():
        ruling = [term for term in factor.terms if term.degree >= factor.degree]
        top = [(delay, coefs[-1:]) for delay, coefs in factor.rows if len(coefs) > factor.degree]
        if len(top) == 1:
            part = Product(Fraction(top[0][1][0]))
        else:
            part = leading_part(ruling[0]) if len(ruling) == 1 else from_rows(top)
        result *= Product(part.gain, factors=part.factors) ** power
    return result


def limit_gain(num: Product, den: Product, rtol: float, strong: bool) -> Bounds:
    """Bounds of ``sup |num / den|`` on the axis, for products of degree 0.

    If ``strong``, each distinct delay has a free phase, as it has after arbitrarily small changes of the delays.
    """
    num, den = cancelled(num, den)
    lower, upper = _closed_form(num, den, strong)
    if lower == upper:
        below, above = rounded_outward(lower)
        return Bounds(below, to_float(lower), above)
    low, high = rounded_outward(lower)[0], math.inf if upper is None else rounded_outward(upper)[1]
    delays = sorted({delay for side in (num, den) for factor in side.factors for delay, _ in factor.rows})
    for angles in [None] if strong else _ever_tighter(delays):
        multiples = angles.multiples if angles else {d: tuple(int(d == e) for e in delays[1:]) for d in delays}
        top, bottom = _expanded(num, multiples.__getitem__), _expanded(den, multiples.__getitem__)
        if top is None or bottom is None:
            break
        torus = Torus(top, bottom)
        found = torus.maximum(rtol / 2, low * (1 + rtol / 2))
        low = max(low, torus.gain_at(angles.reached_near(found.angles.tolist())) if angles else found.lower)
        high = min(high, found.upper)
        if high <= low * (1 + rtol):
            break
    return Bounds(low, low, high)


def _closed_form(num: Product, den: Product, strong: bool) -> tuple[Fraction, Fraction | None]:
    """The gain at phases of 0 and 180 degrees, and the triangle inequality's bound. They meet if phases separate."""
    upper: Fraction | None = abs(Fraction(num.gain) / den.gain)
    assert upper is not None
    if not (num.factors or den.factors):
        return upper, upper
    signs = {Fraction(0): 1}
    for side, wanted in ((num, 1), (den, -1)):
        for factor, power in side.factors.items():
            moduli = [abs(coefs[0]) for _, coefs in factor.rows]
            size = sum(moduli) if side is num else 2 * max(moduli) - sum(moduli)
            upper = upper * Fraction(size) ** (wanted * power) if upper and size > 0 else None
            signs |= {delay: wanted if coefs[0] > 0 else -wanted for delay, coefs in factor.rows[1:]}
    candidates = [signs]
    if not strong:
        multiples = Angles(signs, most=math.inf).multiples
        candidates = [{delay: z ** (m[0] % 2) for delay, m in multiples.items()} for z in (1, -1)]
    values = [(_value(num, own), _value(den, own)) for own in candidates]
    return max((abs(top / bottom) for top, bottom in values if bottom), default=Fraction(0)), upper


def _value(product: Product, signs: dict[Fraction, int]) -> Fraction:
    parts = (sum(coefs[0] * signs[delay] for delay, coefs in f.rows) ** power for f, power in product.factors.items())
    return Fraction(math.prod(parts, start=product.gain))


def _expanded(product: Product, multiples: Callable[[Fraction], tuple[int, ...]]) -> Terms | None:
    terms = {multiples(Fraction(0)): product.gain}
    for factor in (factor for factor, power in product.factors.items() for _ in range(power)):
        earlier, terms = terms, {}
        for key, value in earlier.items():
            for delay, coefs in factor.rows:
                total = tuple(a + b for a, b in zip(key, multiples(delay), strict=True))
                terms[total] = terms.get(total, 0) + value * coefs[0]
        if len(terms) > _MOST_TERMS:
            return None
    return {key: [value] for key, value in terms.items()}


class Tail:
    """High frequencies of ``N / D``, where ``N`` is not zero and its degree is at most ``n``, that of ``D``."""

    def __init__(self, num: Product, den: Product, rtol: float, strong: bool = False) -> None:
        self._num, self._den, self._rtol, self._strong = num, den, rtol, strong
        self._den_top = leading_part(den)

    @cached_property
    def limit(self) -> Bounds:
        """Bounds of the gain's limit superior; the strong one is never below the nominal one."""
        if self._num.degree < self._den.degree:
            return Bounds(0.0, 0.0, 0.0)
        return limit_gain(leading_part(self._num), self._den_top, self._rtol, self._strong)

    @cached_property
    def _weights(self) -> tuple[Floats, Floats] | None:
        """The logarithms of ``a_k / floor`` and ``b_k / floor``; None if no floor is proved."""
        top, size = self._den_top, self._den.degree
        log_floor = _log(top.gain)
        for factor, power in top.factors.items():
            moduli = [abs(coefs[0]) for _, coefs in factor.rows]
            if (slack := 2 * max(moduli) - sum(moduli)) > 0:
                log_floor += math.log(slack) * power
                continue
            lead = Product(Fraction(moduli[0]))
            inverse = limit_gain(lead, Product(Fraction(1), factors={factor: 1}), 0.5, strong=False).upper
            if not 1e-300 < inverse < math.inf:
                return None
            log_floor += (_log(lead.gain) - math.log(inverse)) * power
        weights = np.full((2, size + 1), -np.inf)
        for row, side in zip(weights, (self._num, self._den), strict=True):
            factor = next(iter(side.factors)) if list(side.factors.values()) == [1] else Factor(side.unit_rows)
            row[: side.degree + 1] = np.logaddexp.reduce(sizes(factor).logs, axis=0) + (_log(side.gain) - log_floor)
        return weights[0, -2::-1], weights[1, -2::-1]

    @property
    def is_bounded(self) -> bool:
        """Whether the poles are proved to keep clear of the axis at high frequency."""
        return self._weights is not None and self.limit.upper < math.inf

    @property
    def scale(self) -> float:
        """A frequency beyond which the highest power of s rules the denominator."""
        return dominance_radius(self._weights[1], 1.0) if self._weights else math.inf

    def radius(self, level: float) -> float:
        """A frequency beyond which ``|N / D| < level``; infinite unless ``level`` exceeds the limit ``L``.

        Let ``a_k`` and ``b_k`` be the sums of the moduli of the coefficients of ``s**(n - k)`` in ``N`` and ``D``, and
        ``floor`` the least modulus of ``D``'s leading part. The claim holds wherever
        ``sum_(k >= 1) (a_k + level b_k) / omega**k < (level - L) floor``.
        """
        if self._weights is None or not self.limit.upper < level < math.inf:
            return math.inf
        a, b = self._weights
        return dominance_radius(np.logaddexp(a, b + math.log(level)), level - self.limit.upper)

    def envelope(self, low: float, high: float, level: float) -> tuple[float, float]:
        """A bound of the gain on ``[low, high]`` with the phases set free, at least ``level``, and where it peaks."""
        size, bound = max(self._num.degree, self._den.degree), math.inf
        powers = [Fraction(low) ** -k for k in range(size + 1)]
        sides = [
            {
                delay: [0] * (size + 1 - len(q)) + [c * powers[size - i] for i, c in enumerate(q)][::-1]
                for delay, q in rows
            }
            for rows in (self._num.rows, self._den.rows)
        ]
        for angles in _ever_tighter([*sides[0], *sides[1]]):
            torus = Torus(*({angles.multiples[delay]: coefs for delay, coefs in side.items()} for side in sides))
            found = torus.maximum(self._rtol, level, low / high * (1 - 1e-15))
            bound = min(bound, found.upper)
            # One angle costs much more, and helps only where the peak is nearly a limit.
            if bound <= level or found.lower > self.limit.upper * (1 + 1e-3):
                break
        return bound, low / found.v if found.v else math.inf


def _ever_tighter(delays: list[Fraction]) -> Iterator[Angles]:
    """Angles that are cheap to search; then, if they set phases free that are not, the one true angle."""
    yield (angles := Angles(delays, _CHEAP_DEGREE))
    if _CHEAP_DEGREE < angles.degree <= _MOST_DEGREE:
        yield Angles(delays, _MOST_DEGREE)


def _log(value: Fraction) -> float:
    return math.log(abs(value.numerator)) - math.log(value.denominator)
