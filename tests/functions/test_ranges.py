"""The ranges of functions of parameters hold their values, also on single points."""

from fractions import Fraction

import pytest
from containment import exactly, library, real
from flint import arb

from qpspec.functions.parametric.ranges import Ranges
from qpspec.models.families.coefficients import Atom, Coefficient, function

SMALL = [Fraction(k, 10**5) for k in range(1, 9)]
POINTS = {
    "exp": [*SMALL, Fraction(-7446, 10), Fraction(-7448, 10), Fraction(-800), Fraction(700, 3)],
    "log": [Fraction(10) ** k / 7 for k in range(-290, 300, 58)],
    "sin": [Fraction(11, 7) + own for own in SMALL] + [Fraction(10**9, 7), Fraction(0)],
    "cos": [*SMALL, Fraction(11, 7), Fraction(0)],
    "power": [Fraction(10) ** k / 7 for k in range(-290, 300, 58)],
}


@pytest.mark.parametrize("kind", POINTS)
@pytest.mark.parametrize("width", [0, Fraction(1, 10)])
def test_functions_of_one_parameter(kind, width, library):
    third = Fraction(1, 3)
    coefficient = function(kind, Coefficient.of(((Atom("a"), 1),)), third if kind == "power" else Fraction(1))
    for start in POINTS[kind]:
        low, high = Ranges({"a": (start, start + width)}).range(coefficient)
        for a in (real(start + width * k / 2) for k in range(3)):
            assert real(low) <= (a ** real(third) if kind == "power" else getattr(arb, kind)(a)) <= real(high)
