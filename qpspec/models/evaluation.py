"""Plain values of models, factor by factor. A value is ``mantissa * 2**exponent``, so that none overflows."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpspec._support.errors import InputTypeError
from qpspec.models.exact import Exact, binary_exponent, scaled_number, split_number, to_number
from qpspec.models.factors import Factor, Product

Scaled: TypeAlias = tuple[NDArray[Any], NDArray[Any]]

_EXPONENT_OF_ZERO = -1e300


def evaluate_ratio(num: Product, den: Product, points: ArrayLike) -> Any:
    """``num / den`` at ``points``; at the origin, its limit."""
    z = as_points(points)
    flat = z.ravel()
    with np.errstate(all="ignore"):
        (top, top_exponent), (bottom, bottom_exponent) = _product(num, flat), _product(den, flat)
        values = times_power_of_two(top / bottom, top_exponent - bottom_exponent)
        values[(bottom == 0) & (top != 0)] = np.inf
    if not flat.all():
        (zeros, a), (poles, b) = num.at_origin, den.at_origin
        values[flat == 0] = 0 if zeros > poles or not a else np.inf if zeros < poles else to_number(a / b)
    return values.reshape(z.shape)[()]


def as_points(points: ArrayLike) -> NDArray[np.complex128]:
    try:
        if points is not None and not isinstance(points, str):
            return np.asarray(points, dtype=complex)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputTypeError(f"a model is evaluated at numbers, not at {type(points).__name__}")


def times_power_of_two(values: NDArray[Any], exponent: NDArray[Any]) -> NDArray[np.complex128]:
    """``values * 2**exponent``, exact short of overflow and underflow, for whole exponents held as floats."""
    whole = np.fmin(np.fmax(exponent, -5000), 5000).astype(np.int32)
    result = np.empty(np.broadcast_shapes(values.shape, whole.shape), dtype=complex)
    result.real, result.imag = np.ldexp(values.real, whole), np.ldexp(values.imag, whole)
    return result


def _normalised(values: NDArray[Any], exponent: Any) -> Scaled:
    shift = np.frexp(np.abs(values))[1]
    return times_power_of_two(values, -shift), np.where(values == 0, _EXPONENT_OF_ZERO, exponent + shift)


def _delay(delay: float, z: NDArray[Any]) -> Scaled:
    exponent = np.rint(z.real * (-delay / np.log(2)))
    return np.exp(-delay * z - exponent * np.log(2)), exponent


def _sum(terms: list[Scaled]) -> Scaled:
    exponent = np.max([e for _, e in terms], axis=0)
    return _normalised(np.sum([values * np.exp2(e - exponent) for values, e in terms], axis=0), exponent)


def _product(product: Product, z: NDArray[Any]) -> Scaled:
    gain, gain_exponent = split_number(product.gain)
    values, exponent = _delay(float(product.delay), z)
    values, exponent = _normalised(values * gain, exponent + gain_exponent)
    for factor, power in product.factors.items():
        own, own_exponent = _factor(factor, z)
        values, exponent = _normalised(values * own**power, exponent + own_exponent * power)
    return values, exponent


def _factor(factor: Factor, z: NDArray[Any]) -> Scaled:
    if integral := getattr(factor, "integral", None):
        return _integral(integral.kernel, integral.length, z)
    if factor.terms:
        return _sum([_product(term, z) for term in factor.terms])
    terms = []
    for delay, coefs in factor.rows:
        values, exponent = _polynomial(coefs, z)
        if delay:
            phase, growth = _delay(float(delay), z)
            values, exponent = values * phase, exponent + growth
        terms.append((values, exponent))
    return _sum(terms) if len(terms) > 1 else terms[0]


def _integral(kernel: Mapping[tuple[Exact, int], Exact], length: Exact, z: NDArray[Any]) -> Scaled:
    terms = []
    for (rate, power), weight in kernel.items():
        gain, gain_exponent = split_number(weight * length ** (power + 1))
        values, exponent = _moment(power, (to_number(rate) - z) * float(length))
        terms.append((gain * values, exponent + gain_exponent))
    return _sum(terms)


def _moment(power: int, x: NDArray[Any]) -> Scaled:
    """The integral of ``u**power exp(x u)`` from 0 to 1: by parts where x is large, and else by a series."""
    growth, exponent = _delay(-1.0, x)
    top = np.maximum(exponent, 0)
    end, start = growth * np.exp2(exponent - top), np.exp2(-top)
    far = (end - start) / x
    for k in range(1, power + 1):
        far = (end - k * far) / x
    near = np.ones_like(x)
    for n in range(40 + 3 * power, 0, -1):
        near = 1 - near * x / (power + 1 + n)
    return np.where(np.abs(x) > power + 1, far, end * near / (power + 1)), top


def _polynomial(coefs: tuple[Exact, ...], z: NDArray[Any]) -> Scaled:
    exponents = [binary_exponent(c) for c in coefs if c]
    sizes = np.abs(z[np.isfinite(z) & (z != 0)])
    reach = np.abs(np.log2([sizes.min(initial=1), sizes.max(initial=1)])).max()
    if max(exponents) - min(exponents) + reach * len(coefs) < 900:
        return _normalised(np.polyval([scaled_number(c, exponents[0]) for c in coefs[::-1]], z), float(exponents[0]))
    unit, size = _normalised(z, 0.0)
    value = _normalised(np.zeros_like(z), 0.0)
    for mantissa, exponent in map(split_number, coefs[::-1]):
        value = _sum([(value[0] * unit, value[1] + size), _normalised(np.full_like(z, mantissa), float(exponent))])
    return value
