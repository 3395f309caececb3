"""Analytic functions built twice at once: as text for qpspec, and on Arb's power series for the judge."""

import operator

import numpy as np
from campaign.equations import rational
from campaign.judges.balls import Function, binary
from flint import acb, acb_poly, acb_series, arb, ctx

ctx.cap = 16


class Formula:
    """``at`` takes an array of doubles or a power series."""

    def __init__(self, text, at):
        self.text, self.at = text, at

    def _joined(self, sign, join, other):
        other = other if isinstance(other, Formula) else constant(other)
        return Formula(f"({self.text} {sign} {other.text})", lambda x: join(self.at(x), other.at(x)))

    def __add__(self, other):
        return self._joined("+", operator.add, other)

    def __mul__(self, other):
        return self._joined("*", operator.mul, other)

    def __pow__(self, power):
        return Formula(f"{self.text}^({power})", exp(log(self) * power).at)

    __radd__, __rmul__ = __add__, __mul__


def constant(value):
    exact = rational(value)
    return Formula(f"({exact})", lambda x: float(exact) if isinstance(x, np.ndarray) else acb(arb(exact)))


def _function(name, on_series):
    def at(value):
        return getattr(np, name)(value) if isinstance(value, np.ndarray) else on_series(value)

    return lambda inner: Formula(f"{name}({inner.text})", lambda x: at(inner.at(x)))


exp, log, sqrt, sin, cos = (_function(n, operator.methodcaller(n)) for n in ("exp", "log", "sqrt", "sin", "cos"))
cosh = _function("cosh", lambda x: (x.exp() + (-x).exp()) / 2)
sinh = _function("sinh", lambda x: (x.exp() - (-x).exp()) / 2)
# For a function that is even in the root: the branch whose cut is further away.
either_sqrt = _function("sqrt", lambda x: x.sqrt() if x[0].real.mid() > 0 else (-x).sqrt() * acb(0, 1))
s = Formula("s", lambda x: x)


class Analytic(Function):
    """A cut may run along the real axis, left of ``branch``. No root right of the axis lies beyond ``radius``."""

    def __init__(self, formula, scale, branch=None, radius=None):
        self.formula, self.longest_delay, self.branch, self.radius = formula, 1 / scale, branch, radius
        self.hair = binary(scale) / 2**30

    def taylor(self, center, step, least_real=None, order=4):
        """The remainder is the next coefficient, enclosed on the whole segment, or on a square around the disc."""
        around = center + step * acb(arb(0, 1), arb(0, 1 if least_real is None else 0))
        polynomial = acb_poly(self.formula.at(acb_series([center, step], prec=order + 1)).coeffs())
        return polynomial, abs(self.formula.at(acb_series([around, step], prec=order + 2))[order + 1]).upper()

    def count_in_box(self, left, right, bottom, top):
        corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
        if self.branch is not None and left < self.branch and bottom < 0 < top:
            tip = self.branch + self.hair
            corners += [(left, self.hair), (tip, self.hair), (tip, -self.hair), (left, -self.hair)]
        return self.count_in_polygon(corners)

    def count_right_of(self, x):
        return self.count_in_box(x, self.radius, -self.radius, self.radius)
