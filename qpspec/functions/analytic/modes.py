"""The roots or the poles of an analytic function."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qpspec._support.errors import InputError
from qpspec.functions.analytic import far
from qpspec.functions.analytic.function import PartFunction, check_regular, tail_radius
from qpspec.functions.analytic.half_plane import branch_line
from qpspec.functions.modes import Modes, product_modes
from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel.intervals import Bounds
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import above
from qpspec.models.analytic.form import Form
from qpspec.models.analytic.parts import Part, Powers, joined, plain_product, summed
from qpspec.models.families.coefficients import ONE


@dataclass(frozen=True, eq=False, kw_only=True)
class AnalyticModes(Modes):
    """The roots of ``parts``, less those of ``divisors``. ``whole`` has every cut and singular point of the model.

    For a verdict, the ``factors`` also have the branch points at which a power that is not whole vanishes.
    """

    parts: Powers
    divisors: Powers
    whole: Part
    is_analytic = True

    @property
    def branch_line(self) -> float:
        return -math.inf if (line := branch_line(self.whole)) is None else above(line)

    @property
    def cancelled_at_origin(self) -> int:
        if not (self.divisors and self.origin_order):
            return 0
        return min(self.origin_order, int(sum(_origin_order(part) * e for part, e in self.divisors.items())))

    @property
    def order_at_origin(self) -> Fraction | None:
        """That of the parts less that of the divisors, if both are known."""
        exponents = joined(self.parts, self.divisors, signs=(1, -1))
        found = [(PartFunction(part).at_origin, e) for part, e in exponents.items() if not part.is_unit]
        return sum((own[0] * e for own, e in found if own), Fraction(0)) if all(own for own, _ in found) else None

    def check_half_plane(self, x: float) -> None:
        try:
            check_regular(self.whole, Bounds.around(x).lower, Ranges({}))
            for part in (part for part in vanishing(self.parts) if part.kind != "factor"):
                tail_radius(part, Bounds.around(x).lower, Ranges({}))
                if PartFunction(part).vanishes_at_branch_point and any(map(_origin_order, self.divisors)):
                    raise far.NoRule("it is 0/0 at the branch point at the origin")
        except far.NoRule as reason:
            raise refusal(reason) from None

    def functions(self, of_divisors: bool = False) -> Iterator[tuple[Function | Part, int]]:
        """What has the roots: a quasi-polynomial's function, or a part to search patch by patch.

        A root at a branch point has its order rounded up, and that of a divisor rounded down.
        """
        whole = {part: math.floor(e) for part, e in self.divisors.items()} if of_divisors else vanishing(self.parts)
        product, rest = plain_product(Fraction(1), {part: Fraction(e) for part, e in whole.items() if e})
        yield from product_modes(product).factors.items()
        yield from ((part, int(exponent)) for part, exponent in rest.items())


def refusal(reason: Exception) -> InputError:
    return InputError(
        f"a whole half-plane of this function cannot be judged, because {reason}; its roots in a region can be found"
    )


def _origin_order(part: Part) -> Fraction:
    return found[0] if (found := PartFunction(part).at_origin) else Fraction(0)


def vanishing(powers: Powers) -> dict[Part, int]:
    """The parts at whose roots the product vanishes, each with its exponent rounded up."""
    found: dict[Part, int] = {}
    for part, exponent in powers.items():
        inner = vanishing(part.terms[0][1]) if len(part.terms) == 1 else {} if part.is_unit else {part: 1}
        for own, power in inner.items() if exponent > 0 else ():
            found[own] = found.get(own, 0) + math.ceil(exponent * power)
    return found


def analytic_modes(side: Form, model: Any, others: Powers, divisors: Powers | None = None) -> AnalyticModes:
    """The roots of ``side``; ``others`` is the rest of the model."""
    if not side.gain:
        raise InputError("the model is the zero function: every point is a root")
    product, rest = plain_product(Fraction(1), {part: Fraction(e) for part, e in vanishing(side.top).items()})
    plain = product_modes(product)
    factors: dict[Function, int] = {PartFunction(part).for_half_planes(): int(e) for part, e in rest.items()}
    factors |= plain.factors
    whole = summed([(ONE, side.top), (ONE, others)])
    return AnalyticModes(factors, model, plain.operators, parts=side.top, divisors=divisors or {}, whole=whole)


def roots_of(form: Form, model: Any) -> AnalyticModes:
    """The solutions of ``form = 0``, which its poles are not."""
    reduced = form.reduced()
    return analytic_modes(reduced.sides[0], model, reduced.bottom, reduced.bottom)


def poles_of(form: Form, model: Any) -> AnalyticModes:
    """The roots of the denominator, cancelled or not."""
    return analytic_modes(form.sides[1], model, form.top)
