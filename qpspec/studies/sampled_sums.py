"""One parametric factor at many values of its parameter at once, assembled from the enclosures of its fixed parts.

The factor is ``sum_t m_t(p) exp(-tau_t(p) s) F_t(s)``. Only the numbers ``m_t`` and ``tau_t`` change with the
value, so one call to each ``F_t`` serves them all. Call everything here under ``np.errstate(all="ignore")``.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.parametric.function import Frame
from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.kernel import taylor
from qpspec.kernel.taylor import Complexes, Discs, Enclosure, Floats, U
from qpspec.models import expansions
from qpspec.models.exact import binary_exponent, scaled_number, split_number
from qpspec.models.expansions import Rows
from qpspec.models.factors import Product, S, from_rows
from qpspec.models.families.coefficients import Coefficient, Monomial
from qpspec.models.families.sums import Sum
from qpspec.studies.boxes.cells import Cells
from qpspec.studies.boxes.jets import Jet

Owners = NDArray[np.intp]  # for each point or disc, the position of its parameter value

_LN2 = math.log(2)
_LUMPED_BEYOND = 1.3


class _Numbers(NamedTuple):
    """For each value: a number, a bound on its error, and its derivative by the parameter."""

    value: NDArray[Any]
    error: Floats
    rate: Floats


class _Short(NamedTuple):
    """A polynomial of low degree over ``2**exponent``, highest power first. Searches evaluate it without scaling."""

    coefs: list[complex]
    exponent: int

    @classmethod
    def of(cls, product: Product) -> "_Short | None":
        if product.degree > 2 or product.longest_delay:
            return None
        ((_, coefs),) = product.rows
        exponent = max(binary_exponent(c) for c in coefs if c)
        return cls([scaled_number(c, exponent) for c in reversed(coefs)], exponent)

    def at(self, z: Complexes) -> tuple[Any, Any]:
        value: Any = self.coefs[0]
        slope: Any = 0.0
        for i, c in enumerate(self.coefs[1:]):
            value, slope = value * z + c, slope * z + value if i else value
        return value, slope


class _Term(NamedTuple):
    """``fixed`` is None for a constant ``F_t``, which is then ``gain * 2**exponent``."""

    weight: _Numbers
    delay: _Numbers
    fixed: Evaluator | None
    gain: complex
    exponent: int
    short: _Short | None

    @classmethod
    def of(cls, weight: _Numbers, delay: _Numbers, fixed: Evaluator) -> "_Term":
        if fixed.product.factors:
            return cls(weight, delay, fixed, 1.0, 0, _Short.of(fixed.product))
        return cls(weight, delay, None, *split_number(fixed.product.gain), _Short.of(fixed.product))

    def unproved(self, z: Complexes) -> tuple[Any, Any, Any]:
        """``F_t`` and its derivative, both over ``2**exponent``, and that exponent."""
        if self.short:
            return *self.short.at(z), self.short.exponent
        assert self.fixed is not None
        radii = np.abs(z) * 1e-3 + 1e-100
        (value, slope), _, exponent = self.fixed.enclose(Discs(z, radii, bounded=False), 1)
        return value, slope / radii, exponent


class Part(NamedTuple):
    """``monomial * exp(-delay*s) * fixed``."""

    monomial: Monomial
    delay: Coefficient
    fixed: Evaluator


def parts_of(factor: Sum) -> list[Part]:
    """The terms, with their first and last delayed rows apart, since one of those rules far from the root chains."""
    return [
        Part(monomial, delay + Coefficient.number(own.delay), Evaluator(Product(own.gain, factors=own.factors)))
        for monomial, delay, product in factor.terms
        for own in _outer_rows_apart(product)
    ]


def _outer_rows_apart(product: Product) -> list[Product]:
    delayed = [factor for factor in product.factors if not factor.is_polynomial]
    if len(delayed) != 1 or product.factors[delayed[0]] > 1:
        return [product]
    (factor,) = delayed
    rows, rest = factor.rows, product.without({factor: 1})
    summands = factor.terms or [from_rows(own) for own in (rows[:1], rows[1:-1], rows[-1:]) if own]
    return [rest * summand for summand in summands] if len(summands) <= 4 else [product]


def sampled_form(parts: list[Part], is_real: bool, name: str, values: Floats) -> "SampledSum":
    """The sum of ``parts`` at the decimals that ``values`` stand for."""
    reach = np.maximum(np.spacing(np.abs(values)), 1e-100)
    cells = Cells.between(np.array([0 * values, values - reach]), np.array([0 * values, values + reach]))
    frame = Frame([name], cells, 0.0)

    def numbers(jet: Jet) -> _Numbers:
        return _Numbers(jet.value, (jet.noise + jet.spread) * (1 + 4 * U), jet.slopes[1] / frame.radii[1])

    none = _Numbers(*np.zeros((3, len(values))))
    terms = [
        _Term.of(numbers(frame.monomial(monomial)), numbers(frame.coefficient(delay)) if delay else none, fixed)
        for monomial, delay, fixed in parts
    ]
    return SampledSum(terms, is_real)


def sampled_tables(tables: Sequence[Rows]) -> "SampledSum":
    """Multiples of unrelated expansions, with a term for each row and power of s. Their velocities come out as 0."""
    shape = max(map(len, tables)), 1 + max(map(expansions.degree, tables)), len(tables)
    is_real = all(map(expansions.is_real, tables))
    weights, delays = np.zeros(shape, dtype=float if is_real else complex), np.zeros(shape[::2])
    used = set()
    for n, rows in enumerate(tables):
        entries = [(j, i, c) for j, (_, coefs) in enumerate(rows) for i, c in enumerate(coefs) if c]
        exponent = max(binary_exponent(c) for _, _, c in entries)
        delays[: len(rows), n] = [float(delay) for delay, _ in rows]
        for j, i, c in entries:
            weights[j, i, n] = scaled_number(c, exponent)
            used.add((j, i))

    def numbers(values: NDArray[Any], underflow: float) -> _Numbers:
        return _Numbers(values, 2 * U * np.abs(values) + underflow, np.zeros(len(values)))

    is_delayed = [any(j < len(rows) and rows[j][0] for rows in tables) for j in range(len(delays))]
    terms = [
        _Term.of(numbers(weights[j, i], 1e-320), numbers(delays[j], 1e-320 * is_delayed[j]), _power_of_s(i))
        for j, i in sorted(used)
    ]
    return SampledSum(terms, is_real)


@cache
def _power_of_s(power: int) -> Evaluator:
    return Evaluator(Product(Fraction(1), factors={S: power} if power else {}))


class SampledSum:
    def __init__(self, terms: list[_Term], is_real: bool) -> None:
        self._terms, self.is_real = terms, is_real
        self._delays = np.array([term.delay.value for term in terms])
        own = np.array([term.fixed.longest_delay if term.fixed else 0.0 for term in terms])[:, None]
        self.longest_delay: Floats = (self._delays + own).max(axis=0) - self._delays.min(axis=0)

    def _unproved_terms(self, owners: Owners, z: Complexes) -> tuple[list[Any], Floats, Floats]:
        """The value and the derivative of each ``F_t``, its term's delay, and the natural logarithm of its scale."""
        delays = self._delays.take(owners, axis=1)
        values, logs = [], delays * -z.real
        for term, log in zip(self._terms, logs, strict=True):
            *own, exponent = term.unproved(z)
            values.append(own)
            log += exponent * _LN2
        return values, delays, logs

    def newton(self, owners: Owners, z: Complexes) -> tuple[Complexes, Complexes]:
        """Unproved: Newton's correction ``h/h_s`` and the velocity ``-h_p/h_s``."""
        values, delays, logs = self._unproved_terms(owners, z)
        logs -= logs.max(axis=0)
        value, by_s, by_p = np.zeros((3, len(z)), dtype=complex)
        for term, (f, slope), delay, log in zip(self._terms, values, delays, logs, strict=True):
            is_delayed = term.delay.value.any()
            scale = np.exp(log - 1j * (delay * z.imag)) if is_delayed else np.exp(log)
            weighted = term.weight.value[owners] * scale
            own = weighted * f
            value += own
            if term.fixed is not None:
                by_s += weighted * slope
            if is_delayed:
                by_s -= delay * own
            if term.weight.rate.any():
                by_p -= term.weight.rate[owners] * scale * f
            if term.delay.rate.any():
                by_p += term.delay.rate[owners] * z * own
        return np.asarray(value / by_s), np.asarray(by_p / by_s)

    def ruling_delay(self, owners: Owners, z: Complexes) -> Floats:
        """The delay of the largest term at each point."""
        values, _, logs = self._unproved_terms(owners, z)
        for term, (f, _), log in zip(self._terms, values, logs, strict=True):
            log += np.log(np.abs(term.weight.value[owners] * f))
        return np.asarray(self._delays[logs.argmax(axis=0), owners])

    def enclose(self, owners: Owners, discs: Discs, across: Any, order: int, advance: Any = 0.0) -> Enclosure:
        """The factor times ``exp(advance*s)``, where ``|Re (s - center)| <= across`` on each disc."""
        return taylor.add([_enclosed(term, owners, discs, across, order, advance) for term in self._terms])


def _enclosed(term: _Term, owners: Owners, discs: Discs, across: Any, order: int, advance: Any) -> Enclosure:
    """The term times ``exp(advance*s)``, normalised."""
    fixed = term.fixed and taylor.normalised(term.fixed.enclose(discs, order))
    if fixed and not (np.any(advance) or term.delay.value.any() or term.delay.error.any()):
        return taylor.normalised(_weighted(term.weight, owners, fixed))
    own = taylor.normalised(_weighted_delay(term, owners, discs, across, order, advance))
    return taylor.multiply(own, fixed) if fixed else own


def _weighted(weight: _Numbers, owners: Owners, f: Enclosure) -> Enclosure:
    """``m f`` for a normalised ``f``: ``|f| < 1.01``, and rounding the product changes it by under ``4 u |m|``."""
    m = weight.value[owners]
    error = (np.abs(m) * (f.error + 5 * U) + 1.01 * weight.error[owners]) * (1 + 8 * U) + 1e-300
    return Enclosure(f.coefs * m, error, f.exponent)


def _weighted_delay(term: _Term, owners: Owners, discs: Discs, across: Any, order: int, advance: Any) -> Enclosure:
    """``m exp(-d s)`` with ``d = tau - advance``, scaled so that the exponential is at most 1 on the set.

    Let ``y = |d| r``. The series is cut with a remainder of at most ``|exp(-d center)| exp(y) y**(K + 1) / (K + 1)!``.
    An error ``eta < 0.1`` in the exponent, from ``d`` and from rounding, changes the term by at most ``1.1 eta`` of
    itself. A term that turns too fast for its series goes into the error whole.
    """
    z, r = discs.centers, discs.radii
    weight, delay = term.weight.value[owners] * term.gain, term.delay.value[owners] - advance
    size, weight_error = np.abs(weight), term.weight.error[owners] * abs(term.gain)
    speed = np.abs(delay)
    exponent = np.ceil((speed * across - delay * z.real) / _LN2)
    eta = (term.delay.error[owners] + 12 * U * speed) * (np.abs(z) + r) + 4 * U * np.abs(exponent)
    y = speed * r
    lumped = y > _LUMPED_BEYOND
    value = np.exp(-delay * z - exponent * _LN2) * ~lumped
    coefs = np.empty((order + 1, len(z)), dtype=complex)
    coefs[0] = value * weight
    for k in range(1, order + 1):
        coefs[k] = coefs[k - 1] * (delay * r / -k)
    relative = y ** (order + 1) / math.factorial(order + 1) + 1.2 * eta + (4 * order + 24) * U
    error = size * np.where(lumped, 1 + 1.2 * eta + 24 * U, relative) + 1.2 * weight_error
    error *= np.where(lumped, 1.0, np.abs(value) * np.exp(y) * (1 + 1e-12))
    return Enclosure(coefs, np.where(eta < 0.1, error + 1e-300, np.inf), exponent + term.exponent)
