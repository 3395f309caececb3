"""Cells of frequency times parameters, and the loop that subdivides them."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec.kernel.taylor import Floats, U

DEFAULT_BUDGET = 2_000_000
_BATCH = 4096
_CHEAP_BATCH = 128  # below this many cells the number of NumPy calls is the cost, so cells are cut finer at once


class Cells(NamedTuple):
    """Closed boxes, a column each. Row 0 is the frequency. Parts inherit ``tag`` and ``precise``."""

    low: Floats
    high: Floats
    tag: NDArray[np.intp]
    precise: NDArray[np.bool_]

    @classmethod
    def between(cls, low: Floats, high: Floats, tag: int = 0) -> Cells:
        return cls(low, high, np.full(low.shape[1], tag), np.zeros(low.shape[1], dtype=bool))

    @classmethod
    def up_to(cls, frequency: float, low: Sequence[float], high: Sequence[float], both_signs: bool, tag: int) -> Cells:
        """One box of parameters, with all frequencies up to ``frequency``."""
        edges = np.append(0, frequency * 2.0 ** np.arange(-7, 1))
        edges = np.append(-edges[:0:-1], edges) if both_signs else edges
        lows, highs = (np.repeat(np.array([0.0, *ends])[:, None], len(edges) - 1, axis=1) for ends in (low, high))
        lows[0], highs[0] = edges[:-1], edges[1:]
        return cls.between(lows, highs, tag)

    @property
    def size(self) -> int:
        return len(self.tag)

    def middles_and_radii(self) -> tuple[Floats, Floats]:
        """``middle +- radius`` covers each side, rounding included."""
        middle = (self.low + self.high) * 0.5
        return middle, np.maximum(self.high - middle, middle - self.low) * (1 + 4 * U)

    @property
    def divisible(self) -> NDArray[np.bool_]:
        return self.high - self.low > 4 * U * np.maximum(-self.low, self.high) + 1e-200

    def select(self, index: Any) -> Cells:
        return Cells(self.low[:, index], self.high[:, index], self.tag[index], self.precise[index])

    def part(self, low: Floats, high: Floats) -> Cells:
        """The part ``low <= t <= high`` of each cell, rounded outwards; ``t`` runs from -1 to 1 along each side."""
        middles, radii = self.middles_and_radii()
        low = np.nextafter(middles + radii * (low.clip(-1, 1) - 4 * U), -np.inf).clip(self.low, self.high)
        high = np.nextafter(middles + radii * (high.clip(-1, 1) + 4 * U), np.inf).clip(low, self.high)
        return self._replace(low=low, high=high)

    def refined(self, smaller: Cells, scores: Floats, is_open: NDArray[np.bool_]) -> Cells:
        """The open cells with the parameters of ``smaller``, and cut unless that has gained as much.

        Frequencies are only ever halved, so that cells keep sharing them.
        """
        low, high = np.vstack([self.low[:1], smaller.low[1:]]), np.vstack([self.high[:1], smaller.high[1:]])
        kept = np.where(self.divisible, (high - low) / (self.high - self.low), 1)
        has_gained = (scores * kept).sum(axis=0) < 0.8 * scores.sum(axis=0)
        cells, wide = self._replace(low=low, high=high), is_open & ~has_gained
        return joined([cells.select(is_open & has_gained), cells.select(wide).split((scores * kept)[:, wide])])

    def split(self, scores: Floats) -> Cells:
        """Each cell cut across the side with the highest score."""
        is_known = np.isfinite(scores).all(axis=0)
        cells, scores = self, np.where(is_known, scores, 0 if is_known.all() else self._blind_scores())
        for _ in range(4):
            side, each = np.where(cells.divisible, scores, -1).argmax(axis=0), np.arange(cells.size)
            lower, upper = cells.high.copy(), cells.low.copy()
            lower[side, each] = upper[side, each] = cut(cells.low[side, each], cells.high[side, each])
            scores[side, each] /= 3
            cells, scores = joined([cells._replace(high=lower), cells._replace(low=upper)]), np.tile(scores, 2)
            if cells.size > _CHEAP_BATCH or cells.precise.any():
                break
        return cells

    def _blind_scores(self) -> Floats:
        """Relative widths, for cells whose scores overflowed.

        Cutting never reduces that of a side which holds 0, so such sides take turns with the others.
        """
        widths, distances = self.high - self.low, np.maximum(self.low, -self.high)
        relative = np.log1p(widths / np.where(distances > 0, distances, np.inf)).clip(0, 700)
        has_turn = np.frexp(widths)[1].sum(axis=0) % len(widths) == np.arange(len(widths))[:, None]
        return np.where(distances > 0, relative, (relative.max(axis=0) + 1e-300) * np.where(has_turn, 1.5, 0.5))


def cut(low: Any, high: Any) -> Any:
    """The middle, or the geometric one of a range that spans decades."""
    near, far = np.minimum(abs(low), abs(high)), np.maximum(abs(low), abs(high))
    spans_decades = (np.sign(low) == np.sign(high)) & (far > 16 * near)
    return np.where(spans_decades, np.sign(low) * np.sqrt(near) * np.sqrt(far), (low + high) * 0.5)


def joined(parts: Sequence[Cells]) -> Cells:
    return Cells(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


@dataclass
class Work:
    """The cells that a study may judge. Slower steps are charged as many cells as they take the time of."""

    budget: int
    spent: int = 0

    @property
    def is_over(self) -> bool:
        return self.spent >= self.budget or out_of_time()

    @property
    def excuse(self) -> str:
        return "the time budget ran out" if out_of_time() else f"the budget of {self.budget} cells ran out"


def sweep(cells: Cells, judge: Callable[[Cells], Cells | None], work: Work) -> list[Cells]:
    """Judge cells, oldest first, until none is left or the work is over, and return those that are left.

    The judge returns the parts of the cells that it could not settle, or None to stop.
    """
    queue = deque([cells] if cells.size else [])
    while queue and not work.is_over:
        batch = queue.popleft()
        while queue and batch.size + queue[0].size <= _BATCH:
            batch = joined([batch, queue.popleft()])
        if batch.size > (most := min(_BATCH, work.budget - work.spent)):
            queue.appendleft(batch.select(slice(most, None)))
            batch = batch.select(slice(most))
        work.spent += batch.size
        with np.errstate(all="ignore"):
            parts = judge(batch)
        if parts is None:
            return [batch, *queue]
        if parts.size:
            queue.append(parts)
    return list(queue)
