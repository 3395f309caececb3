"""A table with parameters, relative to its ruling term, also where that term's coefficient vanishes as a lag's does."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel.rounding import above, below, log_above
from qpspec.kernel.tails import Tail
from qpspec.models.families.coefficients import ONE, ZERO, Atom, Coefficient, content, function, monomial_product


class Key(NamedTuple):
    """``exp(-delay*s) s**power prod(lag_i**lags[i])``."""

    delay: Coefficient
    power: int
    lags: tuple[int, ...] = ()


Entries: TypeAlias = dict[Key, Coefficient]


def decay(delay: Coefficient, x: Fraction) -> Coefficient:
    return function("exp", delay.scaled(-x))


class Arrangement:
    """Both tables relative to one ruling term, with the ``vanishing`` parameters turned into lags."""

    def __init__(self, tables: Sequence[Entries], lead: Key, vanishing: Sequence[Atom]) -> None:
        self._lags: list[tuple[Atom, Coefficient]] = []
        orders = [dict(content(tables[0][lead].terms))[atom] for atom in vanishing]
        self.lag_order = sum(orders)
        for atom, order in zip(vanishing, orders, strict=True):
            tables = [_with_lag(table, atom, order) for table in tables]
            lead = Key(lead.delay, lead.power - order, (*lead.lags, order))
        for i, (atom, order) in enumerate(zip(vanishing, orders, strict=True)):
            # This b removes the next power of the lag; for (T*s + b)**order it removes all the lower ones.
            below = lead._replace(lags=(*lead.lags[:i], order - 1, *lead.lags[i + 1 :]))
            b = (tables[0].get(below, ZERO) * tables[0][lead].inverse()).scaled(Fraction(1, order))
            tables = [_shifted(table, i, b) for table in tables]
            self._lags.append((atom, b.real))
        # Dividing by the monomial that leads keeps the dependence that the terms share out of their ranges.
        scale = Coefficient.of(content(tables[0][lead].terms)).inverse()
        self._lead, self._leading = lead, tables[0][lead] * scale
        self._den, self._num = ({key: c * scale for key, c in table.items()} for table in tables)
        del self._den[lead]
        self._gaps = {key.delay: key.delay - lead.delay for key in (*self._den, *self._num)}
        self._depth = max((lead.power - key.power for key in (*self._den, *self._num)), default=0)

    def bound(self, ranges: Ranges, x: Fraction) -> Tail | None:
        leading = ranges.modulus(self._leading)[0]
        lags = [ranges.range(b)[0] + ranges[atom][1] * min(x, Fraction(0)) for atom, b in self._lags]
        if min([leading, *lags]) <= 0 or any(ranges.range(gap)[0] < 0 for gap in self._gaps.values()):
            return None
        decays = {delay: ranges.range(decay(gap, x) if x else ONE)[1] for delay, gap in self._gaps.items()}
        sums = [[Fraction(0)] * (max(self._depth, 0) + 1) for _ in range(2)]
        for table, weights in zip((self._den, self._num), sums, strict=True):
            for key, coefficient in table.items():
                if key.power > self._lead.power:
                    return None
                spare = zip(lags, key.lags, self._lead.lags, strict=True)
                weight = math.prod((lag ** (own - most) for lag, own, most in spare), start=decays[key.delay])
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


def _shifted(table: Entries, i: int, b: Coefficient) -> Entries:
    """With ``w - b`` for lag ``i``, called ``w``."""
    entries = []
    for key, coefficient in table.items():
        order = key.lags[i]
        for k in range(order, -1, -1):
            lags = (*key.lags[:i], k, *key.lags[i + 1 :])
            entries.append((key._replace(lags=lags), coefficient.scaled(math.comb(order, k))))
            coefficient = coefficient * b.scaled(-1)
    return _gathered(entries)
