"""The ranges of coefficients over a box. Sums and products are exact, so a delay that reaches 0 is not negative."""

from collections.abc import Mapping
from fractions import Fraction

from ..bounds import Interval, interval, iv
from ..expressions import Symbol, Terms, as_number
from ..reading import MOST_BITS, Range, Rejected, check_clock, require, size

_ZERO, _UNIT = Fraction(0), Fraction(1)
_MOST_EXPONENT = 10**4


class TooWide(Rejected):
    """The bounds on a cell do not show what is needed, though those on its parts may."""


def need(condition: object, complaint: str) -> None:
    if not condition:
        raise TooWide(complaint)


def hull(x: Range) -> Interval:
    return iv.mpf([interval(x[0]).a, interval(x[1]).b])


def ends(x: Interval) -> Range:
    need(abs(x).b < iv.ldexp(1, MOST_BITS), "a coefficient is too large")
    e = max(int(iv.mag(abs(x).b)), -MOST_BITS) - iv.prec if abs(x).b > 0 else 0
    low, high = iv.ldexp(x, -e).a, iv.ldexp(x, -e).b
    return (int(low) - (low < int(low))) * Fraction(2) ** e, (int(high) + (high > int(high))) * Fraction(2) ** e


def times(x: Range, y: Range) -> Range:
    products = [a * b for a in x for b in y]
    return min(products), max(products)


def power(x: Range, n: int) -> Range:
    need(n > 0 or x[0] * x[1] > 0, "a divisor may be zero")
    require(abs(n) * max(map(size, x)) <= MOST_BITS, "a coefficient has too many digits")
    values = [x[0] ** n, x[1] ** n, *[_ZERO] * (x[0] < 0 < x[1])]
    return min(values), max(values)


def function(f: Symbol, x: Range) -> Interval:
    """The values of ``f`` where its first argument ranges over ``x``."""
    need(x[0] > 0 or (x[0] == 0 and f.kind == "pow") or f.kind not in ("log", "pow"), "a function may be undefined")
    if f.kind == "pow":
        if not x[1]:
            return iv.mpf(0)
        exponent = interval(as_number(f.arguments[1])) * iv.log(hull((x[0] or x[1], x[1])))
        need(abs(exponent).b < _MOST_EXPONENT, "a coefficient is too large")
        return iv.exp(exponent) if x[0] else iv.mpf([0, iv.exp(exponent).b])
    need(f.kind == "log" or max(map(abs, x)) < _MOST_EXPONENT, "the argument of a function is too large")
    return {"exp": iv.exp, "log": iv.log, "sin": iv.sin, "cos": iv.cos}[f.kind](hull(x))


def slope(f: Symbol, x: Range) -> Interval:
    """The values of the derivative of ``f``. For "log" and "pow", x must be positive."""
    if f.kind in ("sin", "cos"):
        return iv.cos(hull(x)) if f.kind == "sin" else -iv.sin(hull(x))
    if f.kind == "pow":
        return interval(as_number(f.arguments[1])) * function(f, x) / hull(x)
    return 1 / hull(x) if f.kind == "log" else function(f, x)


class Ranges:
    def __init__(self, box: Mapping[str, Range]) -> None:
        self.box, self._known = box, dict(box)

    def of(self, terms: Terms, part: int = 0) -> Range:
        """That of the real part of a coefficient, or with ``part=1`` of the imaginary part."""
        low = high = _ZERO
        for (_, _, i, m), c in terms.items():
            check_clock()
            if i == part:
                own = c, c
                for x, n in m:
                    own = times(own, power(self.of_symbol(x), n))
                low, high = low + own[0], high + own[1]
                require(size(low) + size(high) <= MOST_BITS, "a coefficient has too many digits")
        return low, high

    def of_symbol(self, x: Symbol) -> Range:
        if x not in self._known:
            inner = self.of(x.arguments[0])
            self._known[x] = inner if x.kind in ("sum", "apart") else ends(function(x, inner))
        return self._known[x]

    def modulus(self, terms: Terms) -> Interval:
        real, imag = self.of(terms), self.of(terms, 1)
        return abs(iv.mpc(hull(real), hull(imag))) if any(imag) else abs(hull(real))

    def growth(self, delay: Range, real: Range) -> Interval:
        """A bound of ``|exp(-delay*z)|`` where ``Re z`` lies in ``real``."""
        exponent = -times(delay, real)[0]
        need(exponent < _MOST_EXPONENT, "a delayed term is too large")
        return iv.exp(interval(max(exponent, Fraction(-_MOST_EXPONENT)))).b if exponent else iv.mpf(1)

    def kernel_bound(self, moment: Symbol, real: Range) -> Interval:
        """A bound g of ``|exp(-z*u)|`` for u in [0, 1], where ``z = T*(s - a)`` and ``Re s`` lies in ``real``.

        Then the kth moment is at most ``g/(k + 1)``, and by parts at most ``2 g/|z|``.
        """
        _, length, rate = moment.arguments
        low, high = self.of(rate)
        return self.growth(times(self.of(length), (_ZERO, _UNIT)), (real[0] - high, real[1] - low))
