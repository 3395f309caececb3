"""The judge: root counts and gain bounds in Arb's ball arithmetic. It shares no code with qpspec."""

import bisect
import itertools
import math
import operator

from flint import acb, acb_poly, arb, ctx, fmpq

ctx.prec = 700
_ORDER = 8
_MOST_PIECES = 30_000


class NoVerdict(Exception):
    """The judge ran out of budget, or met a root on its contour."""


def binary(value):
    """The double itself, not its decimal."""
    return fmpq(*float(value).as_integer_ratio())


def total(values):
    return sum(values, arb(0))


def _turns(values):
    return math.fsum(float((b / a).arg()) for a, b in itertools.pairwise(values)) / (2 * math.pi)


def least_power_of_two(holds):
    """For a claim that stays true as its radius grows."""
    exponents = range(-45, 90)
    at = bisect.bisect_left(exponents, True, key=lambda exponent: holds(arb(2) ** exponent))
    if at == len(exponents):
        raise NoVerdict
    return fmpq(2) ** exponents[at]


class Function:
    def __init__(self, equation):
        self.rows = [
            (arb(delay), acb_poly(real) + acb_poly(imag) * acb(0, 1))
            for delay, (real, imag) in sorted(equation.rows.items())
        ]
        self.degree = max(p.degree() for _, p in self.rows)
        self.longest_delay = float(self.rows[-1][0])
        self.is_real = all(imag == 0 for _, imag in equation.rows.values())

    def __call__(self, z):
        return sum(p(z) * (-tau * z).exp() for tau, p in self.rows)

    def taylor(self, center, step, least_real=None, order=_ORDER):
        """``(P, e)`` with ``|f(center + step*t) - P(t)| <= e`` for ``|t| <= 1`` (and ``Re >= least_real``)."""
        polynomial, error, line = acb_poly(), arb(0), acb_poly([center, step])
        for tau, p in self.rows:
            shifted, turn = p(line), abs(tau * step)
            if tau == 0:
                polynomial += shifted
                continue
            size = total(map(abs, shifted.coeffs()))
            if least_real is not None and turn > 1.5:
                error += size * (-tau * least_real).exp()
                continue
            series = [(-tau * center).exp()]
            for k in range(1, order + 2):
                series.append(series[-1] * (-tau * step) / k)
            polynomial += shifted * acb_poly(series[:-1])
            error += size * abs(series[-1]) * turn.exp()
        return polynomial, error

    def values_along(self, corners):
        """Values on straight edges between exact ``(x, y)`` corners, each within half a turn of the one before."""
        values, pieces = [], 0
        stack = list(itertools.pairwise(corners))[::-1]
        while stack:
            a, b = stack.pop()
            middle, pieces = ((a[0] + b[0]) / 2, (a[1] + b[1]) / 2), pieces + 1
            if pieces > _MOST_PIECES:
                raise NoVerdict
            step = acb(arb(b[0] - middle[0]), arb(b[1] - middle[1]))
            polynomial, error = self.taylor(acb(*map(arb, middle)), step, arb(min(a[0], b[0])))
            first, *rest = polynomial.coeffs() or [acb(0)]
            if total(map(abs, rest)) + error < abs(first) * 0.999999:
                values.append(first)
            else:
                stack += [(middle, b), (a, middle)]
        return values

    def count_in_polygon(self, corners):
        """The winding number, anticlockwise."""
        values = self.values_along([*corners, corners[0]])
        return round(_turns([*values, values[0]]))

    def count_in_box(self, left, right, bottom, top):
        if self.is_real and bottom == -top:  # the lower half mirrors the upper one
            values = self.values_along([(right, fmpq(0)), (right, top), (left, top), (left, fmpq(0))])
            return round(2 * _turns([self(acb(arb(right))), *values, self(acb(arb(left)))]))
        return self.count_in_polygon([(left, bottom), (right, bottom), (right, top), (left, top)])

    def count_in_disc(self, center, radius, expected):
        """By Pellet's test if it holds for the expected number; otherwise on an inscribed polygon."""
        x, y = binary(center.real), binary(center.imag)
        r = binary(radius) if radius else fmpq(1, 2**80) / binary(self.longest_delay or 1)
        polynomial, error = self.taylor(acb(arb(x), arb(y)), acb(arb(r)), order=expected + 4)
        moduli = [abs(c) for c in polynomial.coeffs()]
        if expected < len(moduli) and 2 * moduli[expected] > total(moduli) + error:
            return expected
        angles = [k * math.pi / 32 + 0.01 for k in range(64)]
        shrunk = r * binary(1 - 1e-12)
        return self.count_in_polygon(
            [(x + shrunk * binary(math.cos(a)), y + shrunk * binary(math.sin(a))) for a in angles]
        )

    def sizes(self, radius, x):
        """On ``|s| >= radius, Re s >= x``: the leading term's modulus and a bound of the rest, over ``|s|**n``."""
        terms = [
            abs(c) * (-tau * x).exp() * radius ** (i - self.degree)
            for tau, p in self.rows
            for i, c in enumerate(p.coeffs())
        ]
        leading = abs(self.rows[0][1][self.degree]) * (-self.rows[0][0] * x).exp()
        return leading, total(terms) - leading

    def count_right_of(self, x):
        radius = least_power_of_two(lambda radius: operator.gt(*self.sizes(radius, arb(x))))
        return 0 if radius <= x else self.count_in_box(x, radius, -radius, radius)


class Cleared(Function):
    """An entire function, given as a quasi-polynomial that has the ``spurious`` exact ``(x, y)`` roots as well."""

    def __init__(self, equation, spurious):
        super().__init__(equation)
        self.spurious = spurious

    def count_in_box(self, left, right, bottom, top):
        inside = sum(left < x < right and bottom < y < top for x, y in self.spurious)
        return super().count_in_box(left, right, bottom, top) - inside


def gain_at(num, den, frequency):
    z = acb(0, arb(binary(frequency)))
    return abs(num(z) / den(z))


def exceeding_frequency(num, den, bound):
    """A frequency at which the real ``num / den`` is above ``bound``, or None once it is proved that there is none."""
    bound = arb(binary(bound))

    def is_below_beyond(radius):
        leading, rest = den.sizes(radius, arb(0))
        return sum(num.sizes(radius, arb(0))) * radius ** (num.degree - den.degree) < bound * (leading - rest)

    stack = [(fmpq(0), least_power_of_two(is_below_beyond))]
    for _ in range(_MOST_PIECES):
        if not stack:
            return None
        low, high = stack.pop()
        center, step = acb(0, arb((low + high) / 2)), acb(0, arb((high - low) / 2))
        (top, top_error), (bottom, bottom_error) = (_squared(*f.taylor(center, step, arb(0))) for f in (num, den))
        first, *rest = (bottom * bound**2 - top).coeffs() or [acb(0)]
        if not first.real > total(map(abs, rest)) + top_error + bottom_error * bound**2:
            if abs(num(center)) > bound * abs(den(center)):
                return float(center.imag)
            stack += [(low, (low + high) / 2), ((low + high) / 2, high)]
    raise NoVerdict


def _squared(polynomial, error):
    """``|P(t) + E|**2`` for real ``t``, as a polynomial and an error."""
    coefs = polynomial.coeffs()
    return polynomial * acb_poly([c.conjugate() for c in coefs]), error * (2 * total(map(abs, coefs)) + error)
