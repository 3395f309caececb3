"""Far out in a half-plane, one term of a family outweighs all the others."""

import math
from collections.abc import Mapping
from fractions import Fraction

from ..bounds import Interval, interval, iv
from ..expressions import Monomial, Symbol, Terms, as_number, monomial_product, symbol, term, varies_with_s
from ..reading import Range, check_clock, require
from .cells import delay_of
from .ranges import Ranges, need

_ZERO = Fraction(0)
# Any complex number of modulus up to 1. With arguments (x, c), a "disc" is instead 1/(1 + c*x*s).
UNIT_DISC = symbol("disc")


def advance(h: Terms, box: Mapping[str, Range]) -> Terms:
    """The exponential that takes out the shortest delay of h. Any other choice would be as sound."""
    require(h, "the function is zero")
    middle = Ranges({name: ((low + high) / 2,) * 2 for name, (low, high) in box.items()})
    delays = {(tau, tuple(item for item in m if item[0].kind == "lag")): None for tau, _, _, m in h}
    tau, m = min(delays, key=lambda key: (middle.of(delay_of(*key)), len(key[1])))
    return term(1, tuple((x, -n) for x, n in m), -tau)


def _divided_by_lag(terms: Terms, name: str, scale: Fraction) -> Terms:
    """``terms * u**n`` for ``u = 1/(1 + scale*x*s)``, where n is the highest power of the parameter x.

    It is written without x, by ``x**a u**n = (1 - u)**a u**(n - a) / (scale*s)**a``. So a lag may vanish.
    """
    x = Symbol(name)
    u = symbol("disc", term(1, ((x, 1),)), term(scale))
    n = max(dict(m).get(x, 0) for *_, m in terms)
    require(scale > 0 and 0 < n <= 50, "a lag is not a parameter of the function, or has no positive scale")
    result: Terms = {}
    for (tau, k, i, m), c in terms.items():
        check_clock()
        a = max(dict(m).get(x, 0), 0)
        for b in range(a + 1):
            key = tau, k - a, i, monomial_product(m, ((x, -a), (u, n - a + b)))
            result[key] = result.get(key, _ZERO) + c * math.comb(a, b) * (-1) ** b / scale**a
    return {key: c for key, c in result.items() if c}


class Tail:
    """Terms with different delays never offset each other here, so the bound survives small changes of the delays."""

    def __init__(self, terms: Terms, lags: Mapping[str, Fraction]) -> None:
        require(terms, "the function is zero")
        for name, scale in lags.items():
            terms = _divided_by_lag(terms, name, scale)
        self._lags = lags
        self._groups: dict[tuple[Fraction, Monomial], dict[int, Terms]] = {}
        for (tau, k, i, m), c in terms.items():
            moving, fixed = (tuple(item for item in m if varies_with_s(item[0]) == own) for own in (True, False))
            self._groups.setdefault((tau, moving), {}).setdefault(k, {})[_ZERO, 0, i, fixed] = c
        require((_ZERO, ()) in self._groups, "no undelayed term rules at high frequencies")
        self._degree = max(self._groups[_ZERO, ()])

    def sizes(self, ranges: Ranges, edge: Fraction, radius: Fraction) -> tuple[Interval, Interval]:
        """``(lead, rest)``: the ruling term over its power of s, and a bound of all others over the same power.

        They hold where ``Re s >= edge`` and ``|s| >= radius > 0``.
        """
        for name, scale in self._lags.items():
            low, high = ranges.box[name]
            need(low >= 0 and 1 + scale * high * min(edge, _ZERO) > 0, "a lag may have a pole in the half-plane")
        lead = rest = iv.mpf(0)
        for (tau, m), row in self._groups.items():
            delay = ranges.of(delay_of(tau, m))
            may_fall = any(n < 0 and _is_apart(x) for x, n in m)  # when a delay that is apart changes a little
            need(delay[0] > 0 if may_fall else delay[0] >= 0, "a delay may be negative")
            weight, fall = ranges.growth(delay, (edge, edge)), 0
            for x, n in m:
                if x.kind != "lag":
                    bound, falls = _bound(x, ranges, edge, radius)
                    weight, fall = weight * bound**n, fall + falls * n
            for k, coefficient in row.items():
                need(k - fall <= self._degree, "a term outgrows the undelayed one")
                size = ranges.modulus(coefficient) * weight / interval(radius) ** (self._degree + fall - k)
                lead, rest = (size, rest) if (tau, m, k) == (0, (), self._degree) else (lead, rest + size)
        return lead, rest


def _is_apart(x: Symbol) -> bool:
    return x.kind == "lag" and any(y.kind == "apart" for *_, m in x.arguments[0] for y, _ in m)


def _bound(x: Symbol, ranges: Ranges, edge: Fraction, radius: Fraction) -> tuple[Interval, int]:
    """``(b, n)`` with ``|x| <= b / |s|**n``."""
    if x == UNIT_DISC:
        return iv.mpf(1), 0
    if x.kind == "disc":
        return interval(1 / (1 + as_number(x.arguments[1]) * ranges.of(x.arguments[0])[1] * min(edge, _ZERO))), 0
    k, length, rate = x.arguments
    shortest = ranges.of(length)[0]
    need(shortest >= 0, "the length of a distributed delay may be negative")
    g, least = ranges.kernel_bound(x, (edge, edge)), interval(shortest) * (1 - ranges.modulus(rate) / interval(radius))
    is_far = (least * interval(radius)).a > 2  # |z| is at least least * |s|
    return (2 * g / least, 1) if is_far else (g / interval(as_number(k) + 1), 0)
