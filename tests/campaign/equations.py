"""Quasi-polynomials built twice at once: as text for qpspec, and expanded exactly by FLINT for the judge."""

from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_poly


def rational(value):
    """A float means its shortest decimal."""
    value = Fraction(repr(value)) if isinstance(value, float) else Fraction(value)
    return fmpq(value.numerator, value.denominator)


class Equation:
    """``rows`` maps each delay to the real and the imaginary part of its polynomial."""

    def __init__(self, text, rows):
        self.text, self.rows = text, {delay: row for delay, row in rows.items() if row[0] != 0 or row[1] != 0}

    def __add__(self, other):
        other = lifted(other)
        return Equation(f"({self.text} + {other.text})", collect([*self.rows.items(), *other.rows.items()]))

    def __mul__(self, other):
        other = lifted(other)
        products = [
            (t + u, (a * c - b * d, a * d + b * c))
            for t, (a, b) in self.rows.items()
            for u, (c, d) in other.rows.items()
        ]
        return Equation(f"{self.text}*{other.text}", collect(products))

    def __sub__(self, other):
        return self + lifted(other) * -1

    def __pow__(self, power):
        return lifted(1) if power == 0 else self * self ** (power - 1)

    __radd__, __rmul__ = __add__, __mul__

    def expanded(self):
        """The same function, with text that hides its factors."""
        terms = [
            f"({c})*{unit}*s^{i}*exp(-({delay})*s)"
            for delay, parts in self.rows.items()
            for unit, part in zip(("1", "1j"), parts, strict=True)
            for i, c in enumerate(part.coeffs())
            if c != 0
        ]
        return Equation(f"({' + '.join(terms)})", self.rows)

    def values(self, z):
        """In doubles, for sweeps."""
        total = np.zeros_like(z, dtype=complex)
        for tau, parts in self.rows.items():
            real, imag = (np.polyval([float(c) for c in part.coeffs()[::-1]], z) for part in parts)
            total += (real + 1j * imag) * (np.exp(-float(tau) * z) if tau else 1)
        return total

    @property
    def longest_delay(self):
        return float(max(self.rows) - min(self.rows))


def collect(rows):
    result = {}
    for delay, (real, imag) in rows:
        a, b = result.get(delay, (0, 0))
        result[delay] = a + real, b + imag
    return result


def lifted(value):
    if isinstance(value, Equation):
        return value
    if isinstance(value, complex):
        return lifted(value.real) + Equation("1j", {fmpq(0): (fmpq_poly(), fmpq_poly([1]))}) * value.imag
    number = rational(value)
    return Equation(f"({number})", {fmpq(0): (fmpq_poly([number]), fmpq_poly())})


def delay(tau):
    return Equation(f"exp(-({rational(tau)})*s)", {rational(tau): (fmpq_poly([1]), fmpq_poly())})


s = Equation("s", {fmpq(0): (fmpq_poly([0, 1]), fmpq_poly())})


class Point(dict):
    """Values of parameters. An equation built from them has the names in its text and the numbers in its rows."""

    def __call__(self, name):
        return Equation(name, lifted(self[name]).rows)

    def delay(self, name):
        return Equation(f"exp(-{name}*s)", delay(self[name]).rows)
