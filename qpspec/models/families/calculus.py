"""Derivatives and numerical values of expressions in parameters alone."""

import random
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from qpspec._support.errors import InputError
from qpspec.models.algebra import operand
from qpspec.models.exact import IRRATIONAL_DIGITS, Exact, exact, exact_complex, precise
from qpspec.models.families import family
from qpspec.models.families.family import Expression, Family, constant_value
from qpspec.models.families.walks import fold
from qpspec.models.work_limit import check_effort

ZERO, ONE = operand(0), operand(1)
# Irrational constants have 50 digits, so a sum that cancels to less than this share of its terms is zero.
NOISE = 10.0 ** (7 - IRRATIONAL_DIGITS)
_LARGEST_ARGUMENT = 1e12


class Undefined(ArithmeticError):
    """An expression is infinite or not real at a point."""


def names_in(expression: Expression) -> tuple[str, ...]:
    return expression.parameters if isinstance(expression, Family) else ()


def is_zero(expression: Expression) -> bool:
    """As written."""
    return constant_value(expression) == 0


def plus(*parts: Expression) -> Expression:
    return family.add(parts) if parts else ZERO


def times(*parts: Expression) -> Expression:
    """The product with its number in front, equal factors joined, and zero if one of them is."""
    return _joined([(part, 1) for part in parts])


def over(top: Expression, bottom: Expression) -> Expression:
    return _joined([(top, 1), (bottom, -1)])


def _joined(powers: list[tuple[Expression, int]]) -> Expression:
    number, exponents, pending = ONE, dict[Family, int](), powers[::-1]
    while pending:
        check_effort()
        part, power = pending.pop()
        if not isinstance(part, Family):
            number *= part**power
        elif part._kind in ("product", "quotient", "power"):
            inner = {"product": [1] * len(part._operands), "quotient": [1, -1], "power": [part._value]}[part._kind]
            pending += [(family.bare(own), k * power) for own, k in zip(part._operands, inner, strict=True)][::-1]
        else:
            exponents[part] = exponents.get(part, 0) + power
    if is_zero(number):
        return ZERO
    top, bottom = ([_power(x, operand(sign * k)) for x, k in exponents.items() if sign * k > 0] for sign in (1, -1))
    product = family.multiply([number, *top])
    return family.divide(product, family.multiply(bottom)) if bottom else product


def _exp(argument: Expression) -> Expression:
    """``exp(-log(p))`` is ``1/p``, which keeps a formula for an equilibrium short."""
    factors = (
        [*map(family.bare, argument._operands)] if getattr(argument, "_kind", "") == "product" else [ONE, argument]
    )
    if len(factors) == 2 and getattr(factors[1], "_value", "") == "log" and constant_value(factors[0]) in (1, -1):
        return _power(family.bare(factors[1]._operands[0]), factors[0])
    return family.build("exp", None, [argument])


def _power(base: Expression, exponent: Expression) -> Expression:
    if constant_value(exponent) == 1 or constant_value(base) == 1:
        return base
    return ONE if is_zero(exponent) else family.power(base, exponent)


def substituted(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """``expression`` with ``values`` for some of its names, and without the terms that they make zero."""

    def visit(node: Family, parts: list[Expression]) -> Expression:
        check_effort()
        if node._kind == "parameter":
            return values.get(node._value, node)
        tidy = {"product": times, "quotient": over, "real_power": _power, "exp": _exp}.get(node._kind)
        return tidy(*parts) if tidy else family.build(node._kind, node._value, parts)

    return fold(expression, visit) if isinstance(expression, Family) else expression


def derivative(expression: Expression, name: str) -> Expression:
    """The exact derivative by the parameter ``name``."""

    def visit(node: Family, slopes: list[Expression]) -> Expression:
        check_effort()
        if name not in node._names:
            return ZERO
        kind, parts = node._kind, [family.bare(part) for part in node._operands]
        if kind in ("parameter", "sum"):
            return plus(*slopes) if slopes else ONE
        if kind == "product":
            varying = (i for i, slope in enumerate(slopes) if not is_zero(slope))
            return plus(*(times(*parts[:i], slopes[i], *parts[i + 1 :]) for i in varying))
        x, dx = parts[0], slopes[0]
        if kind == "quotient":
            return plus(over(dx, parts[1]), over(times(-ONE, x, slopes[1]), _power(parts[1], operand(2))))
        if kind in ("power", "real_power"):
            n = operand(node._value) if kind == "power" else parts[1]
            by_base = ZERO if is_zero(dx) or is_zero(n) else times(n, _power(x, n - 1), dx)
            is_fixed = kind == "power" or is_zero(slopes[1])
            return by_base if is_fixed else plus(by_base, times(node, family.function("log", x), slopes[1]))
        return times(_outer_derivative(node._value or kind, x, node), dx)

    return fold(expression, visit) if name in names_in(expression) else ZERO


def _outer_derivative(name: str, x: Expression, value: Family) -> Expression:
    partners = {"sin": (1, "cos"), "cos": (-1, "sin"), "sinh": (1, "cosh"), "cosh": (1, "sinh")}
    squares = {"tan": (1, "cos"), "cot": (-1, "sin"), "tanh": (1, "cosh"), "coth": (-1, "sinh")}
    if name in partners or name in squares:
        sign, other = (partners | squares)[name]
        return sign * family.function(other, x) ** (1 if name in partners else -2)
    if name not in ("exp", "sqrt", "log"):
        raise InputError(f"{name} has no derivative here")
    return value if name == "exp" else 1 / x if name == "log" else 1 / (2 * value)


def to_precise(value: Exact) -> Any:
    real, imag = (precise().mpf(part.numerator) / part.denominator for part in (value.real, value.imag))
    return precise().mpc(real, imag) if imag else real


def from_precise(value: Any) -> Exact:
    """To 50 digits, or as the short fraction that it cannot be told from."""
    parts = []
    for part in (value.real, value.imag):
        rounded = exact(Decimal(precise().nstr(part, IRRATIONAL_DIGITS)))
        short = rounded.limit_denominator(10**15)
        parts.append(short if abs(short - rounded) <= Fraction(NOISE) * abs(rounded) else rounded)
    return exact_complex(*parts)


def value_at(expression: Expression, point: Mapping[str, Any], *, cleaned: bool = True) -> Any:
    """The value in `precise` numbers; raises `Undefined`. If ``cleaned``, what is only rounding is zero."""
    mp = precise()

    def visit(node: Family, parts: list[Any]) -> Any:
        kind = node._kind
        if not parts:
            return point[node._value] if kind == "parameter" else to_precise(constant_value(node._value))
        if kind == "sum":
            total = mp.fsum(parts)
            return mp.zero if cleaned and abs(total) < NOISE * max(map(abs, parts)) else total
        if kind == "product":
            return mp.fprod(parts)
        if kind in ("quotient", "power"):
            return parts[0] ** node._value if kind == "power" else parts[0] / parts[1]
        name = "power" if kind == "real_power" else node._value or kind
        if abs(parts[-1]) > _LARGEST_ARGUMENT and name not in ("sqrt", "log"):
            raise Undefined
        value = getattr(mp, name)(*parts)
        if not mp.isfinite(value) or (value.imag and not any(part.imag for part in parts)):
            raise Undefined
        is_noise = name in ("sin", "cos", "tan", "cot", "log") and abs(value) < NOISE * abs(parts[0]) < 1e-20
        return mp.zero if cleaned and is_noise else value

    check_effort()
    try:
        return fold(expression, visit) if isinstance(expression, Family) else to_precise(constant_value(expression))
    except (ZeroDivisionError, OverflowError):
        raise Undefined from None


def sample_points(names: Iterable[str]) -> Iterator[dict[str, Any]]:
    """The same arbitrary points every time: of many sizes, and the later ones with negative values too.

    An analytic expression that vanishes at each of them is taken to vanish everywhere.
    """
    ordered, generator = sorted(names), random.Random(0)
    decades = [1] * 10 + [3] * 8 + [9] * 4 + [1] * 8
    for i, width in enumerate(decades if ordered else decades[:1]):
        sizes = (10 ** generator.uniform(-width, width) for _ in ordered)
        signs = (1 if i < 22 else generator.choice((-1, 1)) for _ in ordered)
        yield {name: to_precise(exact(size * sign)) for name, size, sign in zip(ordered, sizes, signs, strict=True)}
