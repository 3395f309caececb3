"""Every place where a root of a family can meet the imaginary axis as one parameter runs through its range."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.family_modes import FamilyModes, MovingFactor
from qpspec.kernel.exclusion import BATCH, Exclusion
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Floats
from qpspec.studies.locus.crossings import Crossing
from qpspec.studies.parameter_box import ParameterBox, shortest

RESOLUTION = 1e-9
_BUDGET = 1_000_000
_MOST_WITH_ROOTS = 50_000  # each crossing makes a few such cells; a root that stays on the axis, any number


def axis_contacts(modes: FamilyModes, span: ParameterBox, region: Rectangle) -> Boxes | None:
    """Tiny cells of frequency and parameter, outside which no root that depends on the parameter is on the axis.

    Only the frequencies of the region are searched, and of a real factor only their moduli. None if the work runs out.
    """
    found = [Boxes.between(np.empty((2, 0)), np.empty((2, 0)))]
    work = Work(_BUDGET)
    for factor in modes.factors if region.left <= 0 <= region.right else ():
        if (own := _factor_contacts(factor, span, region, work)) is None:
            return None
        found += own
    return Boxes.joined(found)


def _factor_contacts(factor: MovingFactor, span: ParameterBox, region: Rectangle, work: Work) -> list[Boxes] | None:
    points = [span.inner_point(at) for at in (0.4871, 0.7919)]
    if region.bottom <= 0 <= region.top and all(factor.vanishes_at_origin(point) for point in points):
        return None  # a root that stays there would only use up the budget
    (low,), (high,) = span.doubles
    bottom, top = np.nextafter(region.bottom, -np.inf), np.nextafter(region.top, np.inf)
    if factor.is_real:
        bottom, top = max(bottom, -top, 0.0), max(top, -bottom)
    cells = _first_cells(bottom, top, low, high)
    function = factor.function(list(span.ends), points[0])
    floor = 1e-4 * np.array([[min(top - bottom, 1.0)], [min(high - low, 1.0)]])
    found: list[Boxes] = []
    with_roots = Work(_MOST_WITH_ROOTS)

    def judge(batch: Boxes, depth: int) -> Boxes | None:
        test = Exclusion(function, batch, 0.0)
        smaller = test.contracted(batch)
        widths = smaller.high - smaller.low
        tiny = (widths <= 0.01 * RESOLUTION * np.maximum(np.abs(smaller.low), floor)).all(axis=0)
        ended = ~test.is_clear & (tiny | test.is_blurred(batch.divisible))
        found.append(smaller.select(ended)._replace(tag=np.full(np.count_nonzero(ended), int(factor.is_real))))
        with_roots.spent += int(np.count_nonzero(ended | test.holds_zero))
        if with_roots.is_over:
            return None
        shrinks = (widths <= 0.3 * (batch.high - batch.low)).all(axis=0)
        again, cut = (~test.is_clear & ~ended & mask for mask in (shrinks, ~shrinks))
        # Only a function of the parameter can overflow, such as an inverse whose argument's bounds reach zero.
        scores = np.where(np.isfinite(test.tangent.error), test.scores, [[0.0], [1.0]])
        return Boxes.joined([smaller.select(again), smaller.select(cut).halved(scores[:, cut])])

    return None if refine(cells, judge, work, BATCH).size else found


def _first_cells(bottom: float, top: float, low: float, high: float) -> Boxes:
    """A few hundred cost little more than one. They are finer at low frequencies, where most crossings are."""
    shares = np.append(0, np.geomspace(1e-3, 1, 40)) if bottom == 0 else np.linspace(0, 1, 41)
    frequencies = np.append(np.minimum(bottom + (top - bottom) * shares[:-1], top), top)
    grid = np.array(np.meshgrid(frequencies, np.linspace(low, high, 9)))
    return Boxes.between(grid[:, :-1, :-1].reshape(2, -1), grid[:, 1:, 1:].reshape(2, -1))


def values_around(contacts: Boxes, planned: Floats) -> Floats:
    """``planned`` and more: a value at each contact, so that its root is seen, and one between any two."""
    order = np.argsort(contacts.low[1])
    low, high = contacts.low[1, order], np.maximum.accumulate(contacts.high[1, order])
    nearest = np.maximum(1e-11 * (planned[-1] - planned[0]), 1e-11 * np.abs(planned).max())
    starts = np.flatnonzero(low - np.append(-np.inf, high[:-1]) > 4 * nearest)
    low, high = low[starts], high[np.append(starts[1:], len(order))[: len(starts)] - 1]
    at = np.array([shortest(a, b) for a, b in zip(low.tolist(), high.tolist(), strict=True)])
    lonely = np.searchsorted(planned, high[:-1] + 2 * nearest) == np.searchsorted(planned, low[1:] - 2 * nearest)
    extra = np.append(at, ((high[:-1] + low[1:]) / 2)[lonely])
    after = np.searchsorted(planned, extra).clip(1, len(planned) - 1)
    return np.union1d(planned, extra[np.minimum(extra - planned[after - 1], planned[after] - extra) > nearest])


def are_explained(contacts: Boxes, crossings: Sequence[Crossing], low: float, high: float) -> bool:
    """Whether each contact lies within `RESOLUTION` of a crossing, or of an end of the range."""

    def within(row: int, points: Floats, floor: float) -> NDArray[np.bool_]:
        distance = np.maximum(points - contacts.low[row], contacts.high[row] - points)
        return np.asarray(distance <= RESOLUTION * np.maximum(np.abs(points), floor))

    floor = min(high - low, 1.0)
    explained = within(1, np.array([[low], [high]]), floor).any(axis=0)
    for crossing in crossings:
        frequency = np.where(contacts.tag, abs(crossing.frequency), crossing.frequency)
        explained |= within(1, np.array(crossing.value), floor) & within(0, frequency, 1.0)
    return bool(explained.all())
