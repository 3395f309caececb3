"""A table with parameters, relative to its ruling term, also where that term's coefficient vanishes as a lag's does."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel.rounding import above, below, log_above, root_bounds
from qpspec.kernel.tails import Tail
from qpspec.models.families.coefficients import ONE, ZERO, Atom, Coefficient, content, function, monomial_product


class Key(NamedTuple):
    """``exp(-delay*s) s**power prod(B_i[lags[i]])``, where ``B_i[k]`` has degree k in ``T_i s``; see `Lag`."""

    delay: Coefficient
    power: int
    lags: tuple[int, ...] = ()


Entries: TypeAlias = dict[Key, Coefficient]


def decay(delay: Coefficient, x: Fraction) -> Coefficient:
    return function("exp", delay.scaled(-x))


class Lag(NamedTuple):
    """A polynomial in ``w = T s``, for the parameter ``T = atom``, as a product of ``pieces`` of degree 1 or 2.

    A piece is ``w + b`` or ``w**2 + b w + c``, given as ``(b,)`` or ``(c, b)``. ``B[k]`` is the product of the first
    pieces, times w if k ends inside one. Any polynomial of no higher degree is a sum of these.
    """

    atom: Atom
    pieces: list[tuple[Coefficient, ...]]

    def in_basis(self, power: int) -> list[Coefficient]:
        """The coefficients of ``w**power`` in the ``B[k]``: the remainders of dividing by one piece after another."""
        rest, remainders = [*[ZERO] * power, ONE], []
        for piece in self.pieces:
            for i in range(len(rest) - len(piece) - 1, -1, -1):
                for k, c in enumerate(piece):
                    rest[i + k] -= c * rest[i + len(piece)]
            remainders += rest[: len(piece)]
            rest = rest[len(piece) :]
        return remainders + rest

    def ratios(self, ranges: Ranges, x: Fraction) -> list[Fraction] | None:
        """Bounds of ``|B[k] / B[-1]|`` on ``Re s >= x``, where ``Re w >= e = T min(x, 0)``.

        ``|w + b| >= Re b + e``. With ``w = v + e`` a pair is ``Q = v**2 + b' v + c'``. If both are positive, then
        ``|Q / v| >= Re(Q / v) >= b'``, and on the axis ``|Q|**2 = (c' - y**2)**2 + (b' y)**2``, which is least at 0 or
        equals ``b'**2 (c' - b'**2 / 4)``.
        """
        e, ratios = ranges[self.atom][1] * min(x, Fraction(0)), [Fraction(1)]
        for piece in reversed(self.pieces):
            b = ranges.range(piece[-1].real)[0] + len(piece) * e
            c = ranges.range(piece[0] + piece[1].scaled(e))[0] + e * e if len(piece) == 2 else b
            if min(b, c) <= 0:
                return None
            least = c if len(piece) == 1 or b * b >= 2 * c else b * root_bounds(c - b * b / 4)[0]
            if not least:
                return None
            ratios[:0] = [ratios[0] / least, ratios[0] * (1 / b - e / least)][: len(piece)]
        return ratios


def _pieces(monic: list[Coefficient], in_pairs: bool) -> list[tuple[Coefficient, ...]]:
    """Pieces whose product is close to ``w**n + monic[n - 1] w**(n - 1) + ...``. Any would do for the proof."""
    order = len(monic)
    if in_pairs and not any(c.imag for c in monic):
        if order == 2:
            return [tuple(monic)]
        if not any(c.atoms for c in monic) and all(abs(c.constant) < 1e100 for c in monic):
            roots = np.roots([1, *(float(c.constant) for c in monic[::-1])])
            own = [(abs(z) ** 2, -2 * z.real) if z.imag else (-z.real,) for z in roots if z.imag >= 0]
            if sum(map(len, own)) == order:
                return [tuple(Coefficient.number(Fraction(f"{c:.9g}")) for c in piece) for piece in own]
    # This b removes the next power of the lag; for (T*s + b)**order it removes all the lower ones.
    return [(monic[-1].scaled(Fraction(1, order)),)] * order


class Arrangement:
    """Both tables relative to one ruling term, with the ``vanishing`` parameters turned into lags.

    ``in_pairs`` lets a lag have complex poles, as an actuator of second order does.
    """

    def __init__(
        self, tables: Sequence[Entries], lead: Key, vanishing: Sequence[Atom] = (), in_pairs: bool = False
    ) -> None:
        self._lags: list[Lag] = []
        orders = [dict(content(tables[0][lead].terms))[atom] for atom in vanishing]
        self.lag_order = sum(orders)
        for atom, order in zip(vanishing, orders, strict=True):
            tables = [_with_lag(table, atom, order) for table in tables]
            lead = Key(lead.delay, lead.power - order, (*lead.lags, order))
        for i, (atom, order) in enumerate(zip(vanishing, orders, strict=True)):
            lower = (lead._replace(lags=(*lead.lags[:i], k, *lead.lags[i + 1 :])) for k in range(order))
            monic = [tables[0].get(key, ZERO) * tables[0][lead].inverse() for key in lower]
            self._lags.append(Lag(atom, _pieces(monic, in_pairs)))
            tables = [_in_basis(table, i, self._lags[i]) for table in tables]
        # Dividing by the monomial that leads keeps the dependence that the terms share out of their ranges.
        scale = Coefficient.of(content(tables[0][lead].terms)).inverse()
        self._lead, self._leading = lead, tables[0][lead] * scale
        self._den, self._num = ({key: c * scale for key, c in table.items()} for table in tables)
        del self._den[lead]
        self._gaps = {key.delay: key.delay - lead.delay for key in (*self._den, *self._num)}
        self._depth = max((lead.power - key.power for key in (*self._den, *self._num)), default=0)

    def bound(self, ranges: Ranges, x: Fraction) -> Tail | None:
        leading = ranges.modulus(self._leading)[0]
        lags = [ratios for lag in self._lags if (ratios := lag.ratios(ranges, x))]
        if not leading or len(lags) < len(self._lags) or any(ranges.range(gap)[0] < 0 for gap in self._gaps.values()):
            return None
        decays = {delay: ranges.range(decay(gap, x) if x else ONE)[1] for delay, gap in self._gaps.items()}
        sums = [[Fraction(0)] * (max(self._depth, 0) + 1) for _ in range(2)]
        for table, weights in zip((self._den, self._num), sums, strict=True):
            for key, coefficient in table.items():
                if key.power > self._lead.power:
                    return None
                weight = math.prod((own[k] for own, k in zip(lags, key.lags, strict=True)), start=decays[key.delay])
                weights[self._lead.power - key.power] += ranges.modulus(coefficient)[1] * weight / leading
        lower, upper = (np.array([log_above(weight) for weight in weights[1:]]) for weights in sums)
        slack = 1 - sums[0][0]
        return Tail(below(slack), lower, above(sums[1][0] / slack), upper) if slack > 0 else None


def _gathered(entries: Iterable[tuple[Key, Coefficient]]) -> Entries:
    sums: Entries = {}
    for key, coefficient in entries:
        sums[key] = sums.get(key, ZERO) + coefficient
    return {key: coefficient for key, coefficient in sums.items() if coefficient}


def _with_lag(table: Entries, atom: Atom, order: int) -> Entries:
    """With ``w / s`` for up to ``order`` factors ``atom`` in each term, where ``w`` is a new last lag."""
    return _gathered(
        (Key(key.delay, key.power - k, (*key.lags, k)), Coefficient([(monomial_product(m, ((atom, k),), -1), c)]))
        for key, coefficient in table.items()
        for m, c in coefficient.terms.items()
        for k in [max(min(dict(m).get(atom, 0), order), 0)]
    )


def _in_basis(table: Entries, i: int, lag: Lag) -> Entries:
    """With the powers of lag ``i`` written in its ``B[k]``."""
    rows = [lag.in_basis(power) for power in range(sum(map(len, lag.pieces)) + 1)]
    return _gathered(
        (key._replace(lags=(*key.lags[:i], k, *key.lags[i + 1 :])), coefficient * c)
        for key, coefficient in table.items()
        for k, c in enumerate(rows[key.lags[i]])
    )
