"""Exact polynomials as tuples of integers (or Gaussian integers) in ascending powers."""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import TypeAlias

from qpspec.models.exact import Exact, reciprocal

Polynomial: TypeAlias = tuple[Exact, ...]


def trimmed(coefs: Sequence[Exact]) -> Polynomial:
    end = len(coefs)
    while end and not coefs[end - 1]:
        end -= 1
    return tuple(coefs[:end])


def add(p: Polynomial, q: Polynomial) -> Polynomial:
    return trimmed([a + b for a, b in zip_longest(p, q, fillvalue=0)])


def multiply(p: Polynomial, q: Polynomial) -> Polynomial:
    if len(p) > len(q):
        p, q = q, p
    product = [0] * (len(p) + len(q) - 1)
    for shift, a in enumerate(p):
        if a:
            for power, b in enumerate(q, shift):
                product[power] += a * b
    return tuple(product)


def derivative(p: Polynomial) -> Polynomial:
    return tuple(power * coef for power, coef in enumerate(p))[1:]


def divided(p: Sequence[Exact], q: Polynomial) -> tuple[Polynomial, Polynomial]:
    """The quotient and the remainder by the monic ``q``."""
    work, degree = list(p), len(q) - 1
    for top in range(len(work) - 1, degree - 1, -1):
        for i, c in enumerate(q[:-1], top - degree):
            work[i] = work[i] + -(work[top] * c)
    return tuple(work[degree:]), tuple(work[:degree])


def shifted(p: Sequence[Exact], point: Exact, count: int) -> Polynomial:
    """The first ``count`` Taylor coefficients at ``point``."""
    coefs = []
    for _ in range(count):
        p, remainder = divided(p, (-point, 1))
        coefs.append(remainder[0] if remainder else 0)
    return tuple(coefs)


def series_quotient(p: Polynomial, q: Polynomial, count: int) -> Polynomial:
    """The first ``count`` coefficients of the power series ``p / q``; ``p`` has as many."""
    coefs: list[Exact] = []
    for k in range(count):
        coefs.append((p[k] + -sum(a * b for a, b in zip(q[1:], reversed(coefs), strict=False))) * reciprocal(q[0]))
    return tuple(coefs)


def primitive(p: Sequence[int]) -> Polynomial:
    """``p`` without the divisor common to its coefficients, and with a positive leading one."""
    divisor = math.gcd(*p) * (1 if p[-1] > 0 else -1)
    return tuple(coef // divisor for coef in p)


def quotient(p: Polynomial, q: Polynomial) -> Polynomial | None:
    """``p / q`` over the integers, or None if it leaves a remainder."""
    rest, result = list(p), []
    for shift in range(len(p) - len(q), -1, -1):
        coef, remainder = divmod(rest.pop(), q[-1])
        if remainder:
            return None
        for power, b in enumerate(q[:-1], shift):
            rest[power] -= coef * b
        result.append(coef)
    return None if any(rest) else tuple(reversed(result))


def divide(p: Polynomial, q: Polynomial) -> Polynomial:
    """``p / q`` for a primitive ``q`` known to divide ``p``."""
    result = quotient(p, q)
    assert result is not None
    return result


def gcd(p: Polynomial, q: Polynomial) -> Polynomial:
    """The primitive greatest common divisor of two non-zero integer polynomials.

    The heuristic of Char, Geddes and Gonnet: for ``x > 2 min(|p|, |q|) + 2``, the balanced base-``x`` digits of
    ``gcd(p(x), q(x))`` are the answer as soon as they divide both.
    """
    if p == q and len(p) > 1:
        return primitive(p)
    if len(p) == 1 or len(q) == 1 or _coprime_modulo_prime(p, q):
        return (1,)
    p, q = primitive(p), primitive(q)
    for small, large in ((p, q), (q, p)):
        if quotient(large, small):
            return small
    bits = min(max(abs(c) for c in p), max(abs(c) for c in q)).bit_length() + 8
    while True:
        value = math.gcd(*(sum(c << (bits * i) for i, c in enumerate(r)) for r in (p, q)))
        half, digits = 1 << (bits - 1), []
        while value:
            digits.append(((value + half) & (2 * half - 1)) - half)
            value = (value - digits[-1]) >> bits
        candidate = primitive(digits)
        if quotient(p, candidate) and quotient(q, candidate):
            return candidate
        bits = 2 * bits + 1


def _coprime_modulo_prime(p: Polynomial, q: Polynomial, prime: int = 2**61 - 1) -> bool:
    """True proves that ``p`` and ``q`` are coprime, at a cost that ignores the size of their coefficients."""
    a, b = [c % prime for c in p], [c % prime for c in q]
    if not (a[-1] and b[-1]):
        return False
    while len(b) > 1:
        while len(a) >= len(b):
            top = a.pop()
            lower = [0] * (len(a) + 1 - len(b)) + b[:-1]
            a = [(x * b[-1] - top * y) % prime for x, y in zip(a, lower, strict=True)]
        a, b = b, list(trimmed(a))
    return bool(b)


def square_free_parts(p: Polynomial) -> list[tuple[Polynomial, int]]:
    """Coprime polynomials with simple roots, and the powers to which they divide the integer polynomial ``p``."""
    repeated = gcd(p, derivative(p))
    if len(repeated) == 1 < len(p):
        return [(p, 1)]
    distinct, parts, power = divide(p, repeated), [], 1
    while len(distinct) > 1:
        remaining = gcd(distinct, repeated)
        if len(remaining) < len(distinct):
            parts.append((divide(distinct, remaining), power))
        distinct, repeated, power = remaining, divide(repeated, remaining), power + 1
    return parts
