"""The phases ``omega * tau_j`` of several delays as whole multiples of a few free angles, measured in turns."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction

_MOST_RELATED_DELAYS = 16

Vector = Sequence[int | Fraction]


class Angles:
    """``omega * tau / (2 pi) = multiples[tau] . t`` modulo 1, for some ``t`` that depends on ``omega`` alone.

    Delays are rational, so one angle always does; it is used if the multiples stay within ``most``. Otherwise only
    integer relations with coefficients up to ``longest`` are kept, and the frequencies reach just part of the torus.
    """

    def __init__(self, delays: Iterable[Fraction], most: float, longest: int = 0) -> None:
        distinct = sorted(set(delays) - {0})
        scale = math.lcm(*(delay.denominator for delay in distinct))
        whole = [int(delay * scale) for delay in distinct]
        divisor = math.gcd(*whole)
        whole = [n // divisor for n in whole]
        self.degree = max(whole, default=0)
        self._relations: list[list[int]] | None = []
        if self.degree <= most:
            basis = [whole] if whole else []
        elif len(whole) > _MOST_RELATED_DELAYS:
            basis, self._relations = _identity(len(whole)), None
        else:
            short = [r for r in _kernel([whole], len(whole)) if max(map(abs, r)) <= longest]
            basis = _kernel(short, len(whole))
            self._relations = _kernel([_coordinates(whole, basis)], len(basis))
        self.count = len(basis)
        self.multiples = {delay: tuple(row[j] for row in basis) for j, delay in enumerate(distinct)}
        self.multiples[Fraction(0)] = (0,) * self.count

    @property
    def cells(self) -> int:
        """About how many boxes it takes before no phase makes a whole turn on any."""
        return math.prod(max(map(abs, column)) for column in zip(*self.multiples.values(), strict=True))

    def reached_near(self, point: Sequence[float]) -> list[Fraction]:
        """A point of the torus near ``point`` that arbitrarily high frequencies reach exactly.

        Such are the points at which every remaining relation has a whole value. Each step makes one whole, along a
        direction that leaves the earlier ones alone.
        """
        if self._relations is None:
            return [Fraction(0)] * self.count
        t = [Fraction(x) for x in point]
        for relation, direction in zip(self._relations, _orthogonalised(self._relations), strict=True):
            value = _dot(relation, t)
            step = (round(value) - value) / _dot(direction, direction)
            t = [x + step * y for x, y in zip(t, direction, strict=True)]
        return t


def _dot(a: Vector, b: Vector) -> Fraction:
    return Fraction(sum(x * y for x, y in zip(a, b, strict=True)))


def _identity(size: int) -> list[list[int]]:
    return [[int(i == j) for j in range(size)] for i in range(size)]


def _orthogonalised(rows: Sequence[Vector]) -> list[list[Fraction]]:
    result: list[list[Fraction]] = []
    for row in rows:
        rest = [Fraction(x) for x in row]
        for earlier in result:
            share = _dot(rest, earlier) / _dot(earlier, earlier)
            rest = [x - share * y for x, y in zip(rest, earlier, strict=True)]
        result.append(rest)
    return result


def _coordinates(vector: list[int], basis: list[list[int]]) -> list[int]:
    """The whole coefficients of a lattice ``vector`` in ``basis``."""
    result: list[int] = []
    for row, direction in zip(basis[::-1], _orthogonalised(basis)[::-1], strict=True):
        result.insert(0, int(_dot(vector, direction) / _dot(direction, direction)))
        vector = [x - result[0] * y for x, y in zip(vector, row, strict=True)]
    assert not any(vector)
    return result


def _kernel(vectors: list[list[int]], size: int) -> list[list[int]]:
    """A short basis of all integer vectors that are orthogonal to the independent ``vectors``."""
    weight = 2**size * math.prod(sum(map(abs, vector)) for vector in vectors)
    rows = [unit + [weight * vector[i] for vector in vectors] for i, unit in enumerate(_identity(size))]
    kernel = [row[:size] for row in _reduced(rows) if not any(row[size:])]
    assert len(kernel) == size - len(vectors)
    return kernel


def _reduced(rows: list[list[int]]) -> list[list[int]]:
    """The basis after Lenstra, Lenstra and Lovasz's reduction, in integers: ``mu[k][j] = lam[k][j] / d[j + 1]``."""
    size = len(rows)
    d, lam = [1] * (size + 1), [[0] * size for _ in rows]
    for k in range(size):
        for j in range(k + 1):
            value = int(_dot(rows[k], rows[j]))
            for i in range(j):
                value = (d[i + 1] * value - lam[k][i] * lam[j][i]) // d[i]
            lam[k][j] = value
        d[k + 1] = lam[k][k]
    k = 1
    while k < size:
        for j in range(k - 1, -1, -1):
            if q := (2 * lam[k][j] + d[j + 1]) // (2 * d[j + 1]):
                rows[k] = [x - q * y for x, y in zip(rows[k], rows[j], strict=True)]
                lam[k][j] -= q * d[j + 1]
                lam[k][:j] = [x - q * y for x, y in zip(lam[k][:j], lam[j][:j], strict=True)]
        mu = lam[k][k - 1]
        swapped = (d[k - 1] * d[k + 1] + mu * mu) // d[k]
        if 4 * swapped >= 3 * d[k]:
            k += 1
            continue
        rows[k - 1], rows[k] = rows[k], rows[k - 1]
        lam[k - 1][: k - 1], lam[k][: k - 1] = lam[k][: k - 1], lam[k - 1][: k - 1]
        for row in lam[k + 1 :]:
            old = row[k]
            row[k] = (d[k + 1] * row[k - 1] - mu * old) // d[k]
            row[k - 1] = (swapped * old + mu * row[k]) // d[k + 1]
        d[k], k = swapped, max(k - 1, 1)
    return rows
