"""The subdivision loop that every proof along a line uses: judge all pieces at once, split those that fail."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec.kernel.taylor import Floats, U

_BATCH = 50_000


class Pieces(NamedTuple):
    """Closed intervals. Parts of a piece share their ends exactly, and inherit its ``tag`` and ``precise``."""

    low: Floats
    high: Floats
    tag: NDArray[np.intp]
    precise: NDArray[np.bool_]

    @classmethod
    def between(cls, low: Floats, high: Floats) -> "Pieces":
        """Pieces tagged with their index."""
        return cls(low, high, np.arange(len(low)), np.zeros(len(low), dtype=bool))

    def middles_and_radii(self) -> tuple[Floats, Floats]:
        """``middle +- radius`` covers each piece, rounding included."""
        middle = (self.low + self.high) * 0.5
        return middle, np.maximum(self.high - middle, middle - self.low) * (1 + 4 * U) + 1e-250

    def select(self, index: slice | NDArray[np.bool_]) -> "Pieces":
        return Pieces(self.low[index], self.high[index], self.tag[index], self.precise[index])

    def split(self, parts: NDArray[np.intp]) -> "Pieces":
        """Each piece cut into ``parts`` equal ones; 0 drops it."""
        owner = np.repeat(np.arange(len(parts)), parts)
        ends = np.cumsum(parts)
        position = np.arange(len(owner)) - (ends - parts)[owner]
        top = self.high[owner]
        low = self.low[owner]
        low = np.minimum(low + (top - low) * (position / parts[owner]), top)
        high = np.empty_like(low)
        high[:-1] = low[1:]
        last = ends[parts > 0] - 1
        high[last] = top[last]
        return Pieces(low, high, self.tag[owner], self.precise[owner])


class _Divisible(Protocol):
    """What `refine` needs of `Pieces`, so that boxes can take their place."""

    @property
    def low(self) -> Floats: ...

    def select(self, index: slice | NDArray[np.bool_]) -> Self: ...

    def split(self, parts: NDArray[np.intp]) -> Self: ...


_Batch = TypeVar("_Batch", bound=_Divisible)


def refine(pieces: _Batch, judge: Callable[[_Batch, int], NDArray[np.intp]], budget: float) -> _Batch:
    """Split until ``judge(pieces, depth)`` has settled every piece, and return what is left when it cannot.

    The judge returns the number of parts for each piece, 0 for one that it has settled, and may set
    ``pieces.precise`` in place. The loop stops before judging more than ``budget`` pieces, or when time is up.
    """
    depth = 0
    while count := len(pieces.low):
        budget -= count
        parts = []
        for start in range(0, count, _BATCH):
            if budget < 0 or out_of_time():
                return pieces
            parts.append(judge(pieces if count <= _BATCH else pieces.select(slice(start, start + _BATCH)), depth))
        joined = parts[0] if len(parts) == 1 else np.concatenate(parts)
        total = joined.sum()
        if not total or total > budget:
            return pieces.select(joined > 0)
        pieces, depth = pieces.split(joined), depth + 1
    return pieces
