"""Whether a root of a numerator is also one of a denominator."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from qpspec.functions.analytic.function import PartFunction
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.discs import RootDiscs
from qpspec.kernel.taylor import Cells, Mask
from qpspec.models.analytic.parts import VARIABLE, Part, Powers
from qpspec.models.exact import Exact, exact_complex, to_number

_NEAR = 1e-4  # of a quarter period


def have_no_root(function: Function, discs: RootDiscs) -> Mask:
    if not len(discs.radii):
        return np.zeros(0, dtype=bool)
    f = function.enclose(Cells(discs.centers, discs.reach + 1e-200), 1)
    return np.asarray(f.reach < np.abs(f.coefs[0]))


def _frequency(part: Any) -> Exact | None:
    """The a of ``sin(a s)`` or ``cos(a s)``; a hyperbolic function has an imaginary one."""
    if not isinstance(part, Part) or part.kind not in ("sin", "cos", "sinh", "cosh"):
        return None
    terms = part.value.terms
    rate = Fraction(1) if part.value is VARIABLE else None
    if len(terms) == 1 and terms[0][1] == {VARIABLE: 1}:
        rate = terms[0][0].constant
    return rate and rate * (exact_complex(0, Fraction(1)) if part.kind.endswith("h") else 1)


def is_at_shared_period(disc: RootDiscs, numerator: Powers, divisor: Any) -> bool:
    """True proves that all the numerator's roots in ``disc`` lie exactly at the divisor's, as for ``tan s + tan 3s``.

    That root is ``n pi / (2a)``. Another sine or cosine vanishes there if its own frequency times ``n / a`` is a whole
    number of the right parity. A sum vanishes at least as often as each of its terms.
    """
    if not (a := _frequency(divisor)):
        return False
    quarters = complex(disc.centers[0]) * to_number(a) / (math.pi / 2)
    n = round(quarters.real)
    if not abs(quarters - n) < _NEAR * (abs(n) < 1e9) or have_no_root(PartFunction(divisor), disc)[0]:
        return False

    def order(powers: Powers) -> Fraction:
        return sum((own_order(part) * exponent for part, exponent in powers.items() if not part.is_unit), Fraction(0))

    def own_order(part: Part) -> Fraction:
        if part.terms:
            return min(order(powers) for _, powers in part.terms)
        if not (b := _frequency(part)) or (count := b * n / a).imag:
            return Fraction(0)
        return Fraction(count % 2 == part.kind.startswith("cos"))

    return bool(own_order(divisor) and order(numerator) == disc.multiplicities[0])
