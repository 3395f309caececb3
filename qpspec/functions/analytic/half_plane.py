"""Whether an analytic function has a cut or a singular point right of a line."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from qpspec.functions.parametric.ranges import Ranges, Unbounded
from qpspec.kernel.rounding import above, root_bounds
from qpspec.models.analytic.parts import VARIABLE, Part, Powers
from qpspec.models.families.coefficients import ZERO, Coefficient, lifted


class _Sector(NamedTuple):
    """Right of the line and on it, ``|arg u| <= quarters * pi/2`` where u is not 0; strictly so unless it ``touches``.

    ``u`` vanishes only on the line, and not even there unless it touches.
    """

    quarters: Fraction
    touches: bool


def polynomial(part: Part) -> list[Coefficient] | None:
    """The coefficients in ascending powers, if the part is written as a polynomial."""
    if part.kind == "factor":
        return [lifted(c) for c in part.value.rows[0][1]] if part.value.is_polynomial else None
    found: dict[int, Coefficient] = {}
    for c, powers in part.terms:
        (own, exponent), *others = powers.items() if powers else [(VARIABLE, Fraction(0))]
        inner = polynomial(own) if exponent == 1 else None
        if others or not (inner or (own is VARIABLE and exponent.denominator == 1 and exponent >= 0)):
            return None
        for k, value in enumerate(inner or [lifted(1)], 0 if inner else int(exponent)):
            found[k] = found.get(k, ZERO) + c * value
    return [found.get(k, ZERO) for k in range(max(found) + 1)] if found else None


class _Sectors:
    def __init__(self, x: Fraction, ranges: Ranges) -> None:
        self._x, self._ranges = x, ranges

    def _least(self, c: Coefficient) -> Fraction:
        return Fraction(-1) if c.imag else self._ranges.range(c)[0]

    def of(self, part: Part) -> _Sector | None:
        if (coefs := polynomial(part)) and len(coefs) <= 3:
            return self._of_polynomial(coefs)
        if part.kind == "factor" and not part.value.is_distributed:
            return self._of_ruled_delays(part.value.rows)
        terms = [self.of_product(powers) if self._least(c) >= 0 else None for c, powers in part.terms]
        if not terms or not all(terms) or not any(self._least(c) > 0 for c, _ in part.terms):
            return None
        widest = max(own for own in terms if own)
        if len(terms) > 1 and widest.quarters > 1:  # beyond a half-plane two terms can cancel
            return None
        pairs = zip(terms, part.terms, strict=True)
        return _Sector(
            widest.quarters, not any(own and not own.touches and self._least(c) > 0 for own, (c, _) in pairs)
        )

    def of_product(self, powers: Powers) -> _Sector | None:
        sectors = [self.of(part) for part in powers]
        if not all(sectors):
            return None
        quarters = sum(
            (own.quarters * abs(e) for own, e in zip(sectors, powers.values(), strict=True) if own), Fraction(0)
        )
        if quarters == 2 and not all(own and own.touches for own in sectors):
            quarters -= Fraction(1, 10**60)
        return _Sector(quarters, any(own and own.touches for own in sectors))

    def _of_polynomial(self, coefs: list[Coefficient]) -> _Sector | None:
        """Shifted to the line. With positive coefficients up to the second degree, no root lies right of it."""
        x, n = self._x, len(coefs)
        shifted = [sum((coefs[k].scaled(math.comb(k, i) * x ** (k - i)) for k in range(i, n)), ZERO) for i in range(n)]
        least = [self._least(c) for c in shifted]
        if min(least) < 0 or not any(least[:2]) or (n == 3 and not least[1]):
            return None
        return _Sector(Fraction(n - 1) - Fraction(n == 3, 10**60), not least[0])

    def _of_ruled_delays(self, rows: object) -> _Sector | None:
        """As ``2 + exp(-s)``, whose constant outweighs its delays."""
        assert isinstance(rows, tuple)
        if self._x < 0 or any(len(row) > 1 or row[0].imag for _, row in rows):
            return None
        return _Sector(Fraction(1), False) if 2 * rows[0][1][0] > sum(abs(row[0]) for _, row in rows) else None


def is_regular(part: Part, x: Fraction, ranges: Ranges) -> bool:
    """True proves that the part is analytic right of the line, and continuous up to it."""
    sectors, logarithms = _Sectors(x, ranges), [own.value for own in part.within if own.kind == "log"]
    try:
        has_no_cut = all((own := sectors.of(base)) and own.quarters < 2 for base in part.bases)
        return has_no_cut and all((own := sectors.of(p)) and not own.touches for p in (*part.divisors, *logarithms))
    except Unbounded:
        return False


def branch_line(part: Part) -> Fraction | None:
    """About the largest real part of a branch point or a singular point, which `is_regular` must confirm."""
    lines = []
    for own in (inner for base in (*part.bases, *part.divisors) for inner in base.within if inner.kind != "delay"):
        coefs = [c.constant for c in polynomial(own) or ()]
        if len(coefs) == 2:
            lines.append((-coefs[0] / Fraction(1) / coefs[1]).real)
        elif len(coefs) == 3 and not any(c.imag for c in coefs):
            half, square = Fraction(coefs[1]) / coefs[2] / 2, Fraction(coefs[0]) / coefs[2]
            gap = root_bounds(max(half**2 - square, Fraction(0)))[1]
            lines.append(Fraction(above(gap - half)) if gap else -half + abs(half) / 10**15)
    return Fraction(max(lines, default=0)) if part.bases or part.divisors else None
