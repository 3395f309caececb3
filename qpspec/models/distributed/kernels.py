"""Kernels of distributed delays: exact where they are sums of powers times exponentials, and else approximated."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from qpspec._support.errors import InputError, LimitError
from qpspec.models.algebra import ScalarModel, quasipolynomial, transfer_function
from qpspec.models.constants import QUOTIENTS
from qpspec.models.distributed.quotients import (
    Integral,
    Kernel,
    Quotient,
    from_roots,
    gathered,
    integral_product,
    kernel_from,
)
from qpspec.models.exact import ComplexFraction, Exact, exact, reciprocal, to_number
from qpspec.models.factors import ONE, Product, from_rows, total
from qpspec.models.families.coefficients import Coefficient, exponential, lifted, lowered
from qpspec.models.families.walks import fold
from qpspec.models.work_limit import check_effort

Samples: TypeAlias = Callable[[NDArray[np.float64]], Any]

MOST_KERNEL_TERMS = 60
_J = ComplexFraction(0, 1)
_HALF = Fraction(1, 2)
# Each of these functions of x is the sum of weight*exp(rate*x).
_EXPONENTIALS = {
    "exp": ((1, 1),),
    "cos": ((_HALF, _J), (_HALF, -_J)),
    "sin": ((-_J * _HALF, _J), (_J * _HALF, -_J)),
    "cosh": ((_HALF, 1), (_HALF, -1)),
    "sinh": ((_HALF, 1), (-_HALF, -1)),
}
_DEGREE, _MOST_PIECES, _TOLERANCE = 10, 64, 1e-12


class NotExponential(Exception):
    """The kernel is no sum of powers of t times exponentials."""


def exact_kernel(expression: Any, variable: str, constant: Callable[[Any, list[Any]], ScalarModel]) -> Kernel:
    """The terms of a family in ``variable``. ``constant(node, operands)`` evaluates what is free of that name."""

    def terms(part: Any) -> Kernel:
        if isinstance(part, ScalarModel):
            return gathered([((Fraction(0), 0), part._num.gain * reciprocal(part._den.gain))])
        return part

    def visit(node: Any, operands: list[Any]) -> Any:
        check_effort()
        if variable not in node._names:
            return constant(node, operands)
        kind, parts = node._kind, [terms(part) for part in operands]
        if kind == "parameter":
            return {(Fraction(0), 1): Fraction(1)}
        if kind == "sum":
            return _product([gathered(item for part in parts for item in part.items())])
        if kind == "product":
            return _product(parts)
        if kind == "quotient":
            return _product([parts[0], _inverse(parts[1])])
        if kind == "power" and abs(node._value) <= MOST_KERNEL_TERMS:
            return _product([parts[0] if node._value >= 0 else _inverse(parts[0])] * abs(node._value))
        if kind == "real_power" and isinstance(operands[1], ScalarModel):
            power = parts[1].get((Fraction(0), 0), 0)
            if power in range(MOST_KERNEL_TERMS):
                return _product([parts[0]] * int(power))
        if (name := node._value or kind) in _EXPONENTIALS and all(not rate and k < 2 for rate, k in parts[0]):
            offset, slope = (parts[0].get((Fraction(0), k), Fraction(0)) for k in (0, 1))
            return gathered(((slope * r, 0), w * exponential(offset * r)) for w, r in _EXPONENTIALS[name])
        raise NotExponential

    return terms(fold(expression, visit))


def _product(kernels: Iterable[Kernel]) -> Kernel:
    whole: Kernel = {(Fraction(0), 0): Fraction(1)}
    for own in kernels:
        whole = gathered(((a + b, j + k), x * y) for (a, j), x in whole.items() for (b, k), y in own.items())
        if len(whole) > MOST_KERNEL_TERMS or any(power > MOST_KERNEL_TERMS for _, power in whole):
            raise NotExponential
    return whole


def _inverse(kernel: Kernel) -> Kernel:
    if not kernel:
        raise InputError("division by zero in the kernel")
    ((rate, power), weight), *others = kernel.items()
    if others or power:
        raise NotExponential
    return {(-rate, 0): reciprocal(weight)}


def _delayed(product: Product, delay: Exact) -> Product:
    return product.scaled(lifted(1) if isinstance(delay, Coefficient) else 1, delay)


def over_interval(kernel: Kernel, start: Exact, end: Exact) -> ScalarModel:
    integral = Integral(kernel_from(kernel, start), lowered(end - start))
    return quasipolynomial(_delayed(integral_product(integral), start))


def to_infinity(kernel: Kernel, start: Exact) -> ScalarModel:
    """A rational function times a delay. The caller sees to it that all rates are left of the axis."""
    terms = kernel_from(kernel, start)
    roots = {rate: power + 1 for rate, power in sorted(terms, key=lambda key: key[1])}
    one = ONE.scaled(lifted(1)) if any(isinstance(x, Coefficient) for x in (*roots, *terms.values())) else ONE
    parts = (
        (one * from_roots(roots | {rate: roots[rate] - power - 1})).scaled(weight * math.factorial(power))
        for (rate, power), weight in terms.items()
    )
    num = total(parts)
    return transfer_function(_delayed(from_rows(num.rows) if num.is_plain else num, start), from_roots(roots))


def sampled_kernel(expression: Any) -> Samples:
    """The values of a family in one name, in doubles."""

    def values(t: NDArray[np.float64]) -> Any:
        def visit(node: Any, parts: list[Any]) -> Any:
            kind, value = node._kind, node._value
            if kind in ("model", "parameter"):
                return t if kind == "parameter" else to_number(value._num.gain / value._den.gain)
            if kind in ("sum", "product"):
                return sum(parts) if kind == "sum" else math.prod(parts)
            if kind in ("power", "real_power"):
                return np.power(parts[0], parts[1] if kind == "real_power" else float(value))
            if value in QUOTIENTS:
                parts = [getattr(np, name)(parts[0]) for name in QUOTIENTS[value]]
            return np.divide(*parts) if len(parts) == 2 else getattr(np, value or kind)(parts[0])

        return fold(expression, visit)

    return values


def approximated(samples: Samples, start: Fraction, end: Fraction | None, text: str) -> ScalarModel:
    """With a piecewise polynomial for the kernel, whose error integrates to about 1e-12 of the kernel's modulus."""
    if end is None:
        end = _faded(samples, start)
    if end == start:
        return quasipolynomial(total([]))
    mass = np.abs(_finite(samples, np.linspace(float(start), float(end), 513))).mean() * float(end - start)
    nodes = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 1))) / 2
    checks = np.linspace(0, 1, 64)[1:-1]
    pending, parts = [(start, end - start)], list[Product]()
    while pending:
        check_effort()
        left, length = pending.pop()
        values, between = (_finite(samples, float(left) + float(length) * u) for u in (nodes, checks))
        fit = Chebyshev.fit(nodes, values, _DEGREE, domain=[0, 1])
        if np.abs(fit(checks) - between).max() * float(length) > _TOLERANCE * mass:
            pending += [(left + length / 2, length / 2), (left, length / 2)]
            if len(pending) + len(parts) > _MOST_PIECES:
                raise LimitError(
                    "the kernel is not smooth enough to be approximated; split the integral at its corners"
                )
            continue
        coefs = fit.trim(1e-15 * np.abs(values).max()).convert(kind=Polynomial).coef.tolist()
        kernel: Kernel = {(Fraction(0), k): exact(c) / length**k for k, c in enumerate(coefs)}
        parts.append(integral_product(Integral(kernel, length), is_exact=False).scaled(1, left))
    whole = total(parts)
    if not whole.gain:  # an exact zero could not say that it is only an approximation
        raise InputError(
            "the kernel is 0 at every time that was sampled; put the limits close around a narrow pulse, "
            "or write 0 for a kernel that is zero"
        )
    for factor in whole.factors:
        if isinstance(factor, Quotient) and len(whole.factors) == 1 and not whole.delay:
            factor.label = reciprocal(whole.gain), text
    return quasipolynomial(whole)


def _faded(samples: Samples, start: Fraction) -> Fraction:
    """Where a kernel that decays faster than any exponential has fallen below 1e-16 of its peak."""
    lengths = 2.0 ** (np.arange(-160, 161) / 4)
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(_values(samples, float(start) + lengths)), posinf=np.inf) * lengths
    last = np.flatnonzero(sizes > 1e-16 * sizes.max()).max(initial=0)
    if not np.isfinite(sizes.max()) or sizes[min(last + 9, len(sizes) - 1)] > 1e-40 * sizes.max():
        raise InputError("the integral to infinity needs a kernel that decays at least exponentially")
    return start + Fraction(2) ** math.ceil(math.log2(lengths[min(last + 1, len(sizes) - 1)]))


def _values(samples: Samples, t: NDArray[np.float64]) -> NDArray[Any]:
    with np.errstate(all="ignore"):
        values = np.asarray(samples(t))
    if values.dtype.kind not in "iufc" or values.shape not in ((), t.shape):
        raise InputError("the kernel must give one number for each time")
    return np.broadcast_to(values + 0.0, t.shape)


def _finite(samples: Samples, t: NDArray[np.float64]) -> NDArray[Any]:
    values = _values(samples, t)
    if not np.isfinite(values).all():
        raise InputError(f"the kernel is not finite, or not defined, at t = {t[~np.isfinite(values)][0]:g}")
    return values
