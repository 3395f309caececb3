"""Grid points that are proved to have the same number of unstable roots, so that one of them can speak for all.

A cell is the rectangle between four neighbouring points. It is clean if the family is defined on all of it, has a tail
bound there, and has no root on the line. The roots right of the line then stay in a bounded set and never reach its
boundary, so by Rouché's theorem their number is the same all over the cell, and over any chain of cells that touch.
"""

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec.functions.family_modes import BoxTail, FamilyModes, frequencies
from qpspec.functions.parametric.ranges import Ranges
from qpspec.kernel.exclusion import BATCH, Exclusion
from qpspec.kernel.protocol import Function
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Floats
from qpspec.models.exact import exact
from qpspec.studies.parameter_box import ParameterBox

_CELLS_PER_POINT = 150  # about what it costs to analyse the point on its own
_SMALLEST_BLOCK = 4
_FINEST = 0.25  # of a grid cell's side
_ORIGIN = 2.0**20  # positions on the grid count from here, so that halving is exact and never geometric


class _Block(NamedTuple):
    """A square of grid cells, which may reach beyond the grid, and each factor's tail frequency on it."""

    corner: tuple[int, int]
    side: int
    frequencies: list[float]
    point: dict[str, Fraction]


class _Axis:
    def __init__(self, values: Sequence[Any]) -> None:
        self.exact: list[Fraction] = [exact(value) for value in values] * (2 if len(values) == 1 else 1)
        self.cells = len(self.exact) - 1
        self._below, self._above = np.array(Ranges.doubles((value, value) for value in self.exact))

    def bounds(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Parameter values for the positions ``low`` to ``high``. Those of a cell's parts together cover the cell."""
        return self._at(low, self._below), self._at(high, self._above)

    def _at(self, positions: Floats, on_grid: Floats) -> Floats:
        """Within a cell both ends take the same increasing function, so that its parts leave no gap."""
        positions = np.minimum(positions, self.cells)
        i = positions.astype(np.intp)
        low, high = self._below[i], self._above[np.minimum(i + 1, self.cells)]
        return np.where(positions == i, on_grid[i], np.minimum(low + (high - low) * (positions - i), high))


def regions(
    modes: FamilyModes, names: Sequence[str], xs: Sequence[Any], ys: Sequence[Any], x: float
) -> NDArray[np.intp]:
    """Each point's label, shared by those that clean cells join, or 0. The values increase; the line is at ``x``."""
    from scipy.ndimage import label

    axes = _Axis(xs), _Axis(ys)
    dirty = np.ones((axes[0].cells, axes[1].cells), dtype=bool)
    tails = [factor.tail(x) for factor in modes.factors]
    side = 2 ** math.ceil(math.log2(max(dirty.shape)))
    blocks = list(_bounded_blocks(modes, names, axes, tails, (0, 0), side))
    for (i, j), side, _, _ in blocks:
        dirty[i : i + side, j : j + side] = False
    work = Work(_CELLS_PER_POINT * dirty.size)
    for k, factor in enumerate(modes.factors if blocks else ()):
        cells = Boxes.joined([_first_cells(block, k, not factor.is_real) for block in blocks])
        _mark_roots(factor.function(names, blocks[0].point), axes, x, cells, dirty, work)
    labels = np.pad(label(~dirty, structure=np.ones((3, 3)))[0], 1)
    around = np.max([labels[:-1, :-1], labels[:-1, 1:], labels[1:, :-1], labels[1:, 1:]], axis=0)
    return np.asarray(around[: len(xs), : len(ys)], dtype=np.intp)


def _bounded_blocks(
    modes: FamilyModes,
    names: Sequence[str],
    axes: Sequence[_Axis],
    tails: list[BoxTail],
    corner: tuple[int, int],
    side: int,
) -> Iterator[_Block]:
    """The parts of a square on which the family is defined and no root comes from infinity."""
    if corner[0] >= axes[0].cells or corner[1] >= axes[1].cells or out_of_time():
        return
    ends = [(axis.exact[i], axis.exact[min(i + side, axis.cells)]) for axis, i in zip(axes, corner, strict=True)]
    ranges = ParameterBox(dict(zip(names, ends, strict=True))).ranges
    if modes.is_defined(ranges) and (tops := frequencies(tails, ranges)) is not None:
        point = {name: (low + high) / 2 for name, (low, high) in zip(names, ends, strict=True)}
        yield _Block(corner, side, tops, point)
    elif side > _SMALLEST_BLOCK:
        half = side // 2
        for i, j in ((0, 0), (0, half), (half, 0), (half, half)):
            yield from _bounded_blocks(modes, names, axes, tails, (corner[0] + i, corner[1] + j), half)


def _first_cells(block: _Block, k: int, both_signs: bool) -> Boxes:
    low = [_ORIGIN + i for i in block.corner]
    return Boxes.up_to(block.frequencies[k], low, [i + block.side for i in low], both_signs, 0)


def _mark_roots(
    function: Function,
    axes: Sequence[_Axis],
    x: float,
    cells: Boxes,
    dirty: NDArray[np.bool_],
    work: Work,
) -> None:
    """Mark as ``dirty`` each grid cell in which the factor may have a root on the line. ``cells`` hold positions."""
    shape = np.array(dirty.shape)[:, None]

    def covered(batch: Boxes) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        first, last = np.floor(batch.low[1:] - _ORIGIN), np.ceil(batch.high[1:] - _ORIGIN)
        return first.astype(np.intp), np.minimum(last.astype(np.intp), shape)

    def judge(batch: Boxes, depth: int) -> Boxes:
        low, high = batch.low.copy(), batch.high.copy()
        for row, axis in enumerate(axes, 1):
            low[row], high[row] = axis.bounds(low[row] - _ORIGIN, high[row] - _ORIGIN)
        true_cells = batch._replace(low=low, high=high)
        test = Exclusion(function, true_cells, x)
        (first, last), scores = covered(batch), test.scores
        wide, sides = last - first > 1, batch.high[1:] - batch.low[1:]
        overflowed = ~np.isfinite(scores).all(axis=0)
        scores[:, overflowed] = np.vstack([0 * sides[0], sides])[:, overflowed]
        hopeless = ((sides <= _FINEST) & (scores[1:] >= scores.max(axis=0))).any(axis=0)
        hopeless |= test.holds_zero | test.is_blurred(true_cells.divisible)
        lost = ~test.is_clear & hopeless & ~wide.any(axis=0)
        dirty[tuple(first[:, lost])] = True
        # Around a root only the grid cell matters, not where in it the root is.
        towards_cell = np.vstack([0 * sides[0], wide * (np.nan_to_num(test.tangent.slope_sizes[1:]) + 1e-300)])
        unclear = ~test.is_clear & ~lost
        parts = batch.select(unclear).halved(np.where(hopeless, towards_cell, scores)[:, unclear])
        first, last = covered(parts)
        known = (last - first == 1).all(axis=0) & dirty[tuple(np.minimum(first, shape - 1))]
        return parts.select((first < shape).all(axis=0) & ~known)

    for i, j, k, m in np.vstack(covered(refine(cells, judge, work, BATCH))).T.tolist():
        dirty[i:k, j:m] = True
