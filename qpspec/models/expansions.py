"""Expanded quasi-polynomials: a polynomial for each delay, in exact arithmetic."""

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from itertools import count, pairwise
from typing import TypeAlias

from qpspec._support.errors import LimitError
from qpspec._support.limits import MAX_DEGREE, MAX_DELAYS, MAX_EXPANSION_WORK
from qpspec.models import polynomials
from qpspec.models.exact import ComplexFraction, Exact, bit_size, exact_complex, reciprocal
from qpspec.models.polynomials import Polynomial

# (delay, coefficients in ascending powers), by increasing delay and without zero rows.
Rows: TypeAlias = tuple[tuple[Fraction, Polynomial], ...]

ONE: Rows = ((Fraction(0), (1,)),)
_TOO_COSTLY = "expanding this product exactly is beyond the limit on terms and digits"


def collected(rows: Iterable[tuple[Fraction, Sequence[Exact]]]) -> Rows:
    """The sum of ``rows``, which may repeat delays, come in any order and be zero."""
    by_delay: dict[tuple[int, int], tuple[Fraction, Polynomial]] = {}
    for delay, coefs in rows:
        key = delay.numerator, delay.denominator  # much cheaper to hash than a Fraction
        earlier = by_delay.get(key)
        by_delay[key] = delay, polynomials.add(earlier[1], tuple(coefs)) if earlier else polynomials.trimmed(coefs)
    _check_delays(len(by_delay))
    kept = [row for row in by_delay.values() if row[1]]
    if len(kept) > 1 and not all(a * d < c * b for (a, b), (c, d) in pairwise(by_delay)):
        kept.sort(key=lambda row: row[0])
    return tuple(kept)


def degree(rows: Rows) -> int:
    return max([len(coefs) for _, coefs in rows] or [1]) - 1


def check_degree(value: int) -> None:
    if value > MAX_DEGREE:
        raise LimitError(f"the degree in s is above the limit of {MAX_DEGREE}")


def product(tables: Iterable[Rows]) -> Rows:
    """The expanded product; refused once it proves too costly."""
    listed, result, work, is_forecast = list(tables), ONE, 0.0, False
    for i, rows in enumerate(listed):
        if result is ONE:
            result = rows
            continue
        if work > MAX_EXPANSION_WORK / 50 and not is_forecast:
            is_forecast = True
            _check_ahead(result, listed[i:], MAX_EXPANSION_WORK - work)
        work += _work(*_size(result), len(result), rows)
        if work > MAX_EXPANSION_WORK:
            raise LimitError(_TOO_COSTLY)
        result = collected((shifted(a, b), polynomials.multiply(p, q)) for a, p in result for b, q in rows)
    return result


def _work(count: int, words: int, delays: int, rows: Rows) -> int:
    """That of multiplying a table of this size by ``rows``."""
    own_count, own_words = _size(rows)
    return count * own_count * (words * own_words + 100) + 5000 * delays * len(rows)


def _check_ahead(start: Rows, tables: Sequence[Rows], allowed: float) -> None:
    """Refuse at once what would prove too costly, by following only the shape of the product and its digits."""
    unit = math.lcm(*{delay.denominator for rows in (start, *tables) for delay, _ in rows})
    lengths, bits = {int(delay * unit): len(coefs) for delay, coefs in start}, 30.0 * (_size(start)[1] - 1)
    for rows in tables:
        allowed -= _work(sum(lengths.values()), 1 + int(bits // 30), len(lengths), rows)
        if allowed < 0:
            raise LimitError(_TOO_COSTLY)
        earlier, lengths = lengths, {}
        for shift, added in [(int(delay * unit), len(coefs) - 1) for delay, coefs in rows]:
            for delay, length in earlier.items():
                lengths[delay + shift] = max(lengths.get(delay + shift, 0), length + added)
        _check_delays(len(lengths))
        bits += max(bit_size(c) for _, coefs in rows for c in coefs) - 1


def _check_delays(count: int) -> None:
    if count > MAX_DELAYS:
        raise LimitError(f"the model has more than {MAX_DELAYS} distinct delays (terms)")


def _size(rows: Rows) -> tuple[int, int]:
    """The number of coefficients, and the machine words in a large one."""
    bits = max(bit_size(coefs[i]) for _, coefs in rows for i in (0, len(coefs) // 2, -1))
    return sum(len(coefs) for _, coefs in rows), 1 + bits // 30


def scaled(rows: Rows, gain: Exact, delay: Fraction = Fraction(0)) -> Rows:
    return tuple([(shifted(own, delay), tuple([gain * c for c in coefs])) for own, coefs in rows])


def shifted(delay: Exact, by: Exact) -> Exact:
    """The sum of two delays. Most are 0, and adding fractions is slow."""
    return delay if not by else by if type(delay) is Fraction and type(by) is Fraction and not delay else delay + by


def common_denominator(values: Iterable[Exact]) -> int:
    return math.lcm(*{part.denominator for v in values for part in _parts(v)})


def _parts(value: Exact) -> tuple[Exact, ...]:
    return (value.real, value.imag) if type(value) is ComplexFraction else (value,)


def whole_multiple(value: Exact, multiple: int) -> Exact:
    """``value * multiple`` in integers, where ``multiple`` clears the denominators."""
    if type(value) is ComplexFraction:
        return exact_complex(whole_multiple(value.real, multiple), whole_multiple(value.imag, multiple))
    return value.numerator * (multiple // value.denominator)


def is_real(rows: Rows) -> bool:
    return ComplexFraction not in [type(c) for _, coefs in rows for c in coefs]


def normalised(rows: Rows) -> tuple[Exact, Fraction, Rows]:
    """``(gain, delay, unit)`` with ``rows = gain * exp(-delay*s) * unit``, the same unit for all multiples of rows.

    The unit has coprime integer coefficients, and its first row has no delay and a positive leading coefficient.
    """
    delay, first = rows[0]
    real = is_real(rows)
    unit = rows if real else scaled(rows, reciprocal(first[-1]))
    whole: list[Sequence[Exact]] = [coefs for _, coefs in unit]
    if {type(c) for coefs in whole for c in coefs} != {int}:
        multiple = common_denominator(c for coefs in whole for c in coefs)
        whole = [[whole_multiple(c, multiple) for c in coefs] for coefs in whole]
    if real:
        divisor = math.gcd(*[c for coefs in whole for c in coefs]) * (1 if whole[0][-1] > 0 else -1)
        if divisor != 1:
            whole = [[c // divisor for c in coefs] for coefs in whole]
    unit = tuple((own - delay if delay else own, tuple(coefs)) for (own, _), coefs in zip(rows, whole, strict=True))
    gain = Fraction(first[-1], whole[0][-1]) if real else first[-1] * Fraction(1, whole[0][-1])
    return gain, delay, unit


def derivative(rows: Rows) -> Rows:
    return collected(
        row for delay, p in rows for row in ((delay, polynomials.derivative(p)), (delay, [-delay * c for c in p]))
    )


def maclaurin(rows: Rows) -> Iterator[Exact]:
    """The exact Taylor coefficients at the origin, without end."""
    series: list[list[Fraction]] = [[Fraction(1)] for _ in rows]
    for k in count():
        yield sum(
            c * terms[k - i] for (_, p), terms in zip(rows, series, strict=True) for i, c in enumerate(p[: k + 1])
        )
        for (delay, _), terms in zip(rows, series, strict=True):
            terms.append(terms[-1] * -delay / (k + 1))
