"""A line with at least a given number of roots to its right, and not many more."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.completeness import Count, Solved, count_right_of
from qpspec.kernel.roots.discs import PLANE, Rectangle, RootDiscs
from qpspec.kernel.roots.winding import FULL_BUDGET, OverBudget
from qpspec.search.roots.chains import chain_abscissa
from qpspec.search.roots.half_planes import locate_counted
from qpspec.search.roots.rectangles import polynomial_roots

_MOST_LINES = 200
# In units of 1/delay: how close to a chain a line must come before giving up, and how close it ever comes.
NEAR_CHAIN = 1e-4
_CLOSEST_TO_CHAIN = 1e-9
_CLOSEST_IF_COSTLY = 0.07


class Line(NamedTuple):
    """All that is right of ``x``: each delayed factor's count, and the total with the polynomials' roots."""

    x: float
    counted: dict[Function, Count]
    total: int


def rightmost_roots(factors: Mapping[Function, int], wanted: int, tol: float) -> tuple[list[Solved], Line | None]:
    """Each factor's roots right of the best line found, which has fewer than ``wanted`` if a chain is in the way."""
    solved = {function: polynomial_roots(function, tol) for function in factors if function.is_polynomial}
    known = [part.discs.repeated(factors[function]) for function, part in solved.items()]
    delayed = {function: power for function, power in factors.items() if not function.is_polynomial}
    line = _find_line(delayed, known, wanted)
    if line is None:
        return [], None
    solved |= {function: locate_counted(function, count, tol) for function, count in line.counted.items()}
    return [solved[function] for function in factors], line


def _count(delayed: dict[Function, int], known: list[RootDiscs], x: float, step: float, budget: float) -> Line:
    """The line at ``x``, or up to ``step`` to its right if it meets a root."""
    for nudge in (0.0, 0.371, 0.113, 0.829):
        at = x + nudge * step
        counted = {function: c for function in delayed if (c := count_right_of(function, at, step * 1e-6, budget))}
        right = PLANE._replace(left=at)
        if len(counted) == len(delayed) and all((d.inside(right) == d.touching(right)).all() for d in known):
            total = sum(int(discs.multiplicities @ discs.inside(right)) for discs in known)
            return Line(at, counted, total + sum(count.roots * delayed[own] for own, count in counted.items()))
    raise OverBudget


def _find_line(delayed: dict[Function, int], known: list[RootDiscs], wanted: int) -> Line | None:
    """Step outwards until the wanted count is bracketed, then bisect. A line too costly to count has too many."""
    unit = 1 / max(function.longest_delay for function in delayed)
    chain = max(chain_abscissa(function).upper for function in delayed)
    budget = 30_000 + 400 * wanted + 300 * sum(function.degree for function in delayed)
    low, high = chain, math.inf
    too_few: Line | None = None
    too_many: Line | None = None
    step = unit
    x = max(-(0.53 + math.log(wanted)) * unit, chain + 0.53 * unit)
    failures_left, closest = _MOST_LINES, _CLOSEST_TO_CHAIN * unit
    if costly := [function for function in delayed if function.estimate and function.longest_delay]:
        from qpspec.search.matrices.sources import line_behind

        guess = line_behind(costly, known, wanted, chain)
        x, step = (x, step) if guess is None else (guess, step / 8)
        budget, failures_left, closest = budget // 10, 3, _CLOSEST_IF_COSTLY * unit * (chain > -math.inf) or closest
    for _ in range(_MOST_LINES):
        try:
            line = _count(delayed, known, x, min(step, high - low) / 16, budget)
        except OverBudget:
            line, failures_left = None, failures_left - 1
        if line and wanted <= line.total <= 2 * wanted + 60:
            return line
        if line and line.total < wanted:
            high, too_few = line.x, line
        else:
            low, too_many = x, line or too_many
        # Closing in further on the last affordable line before a chain would find little more.
        gap = high - chain
        near_chain = not too_many and gap < math.inf and high - low < gap * (0.5 if gap < NEAR_CHAIN * unit else 0.01)
        if out_of_time() or not failures_left or near_chain or high - low < max(closest, 1e-13 * abs(x)):
            break
        if high == math.inf or high - low > 2 * step:
            x = low + step if high == math.inf else high - step
            step *= 2
        else:
            x = low + (high - low) * (0.11 if low == chain else 0.47)
    if too_many is None and (chain == -math.inf or too_few is None):
        try:
            return _count(
                delayed, known, low if too_few else chain + unit if chain > -math.inf else 0.0, 1e-3 * unit, FULL_BUDGET
            )
        except OverBudget:
            pass
    return too_many or too_few


def holding_first(solved: Solved, wanted: int) -> Rectangle:
    """The half-plane of the ``wanted`` rightmost roots and of those that tie with the last of them."""
    discs = solved.discs.rightmost_first()
    x, reach = discs.centers.real, 2 * discs.reach
    kept_left = np.minimum.accumulate(x - reach)
    rest_right = np.maximum.accumulate(np.append(x + reach, solved.complete.left)[::-1])[::-1][1:]
    cuts = np.flatnonzero((np.cumsum(discs.multiplicities) >= wanted) & (kept_left > rest_right))
    if not len(cuts):
        return PLANE._replace(left=solved.complete.left)
    return PLANE._replace(left=_round_number_between(float(rest_right[cuts[0]]), float(kept_left[cuts[0]])))


def _round_number_between(low: float, high: float) -> float:
    if low == -math.inf:
        return low
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next((x for x in rounded if abs(x - (low + high) / 2) <= (high - low) / 4), high)
