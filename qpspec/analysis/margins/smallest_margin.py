"""`SmallestMargin`: the least margin over a loop's crossovers, with its bounds."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.gain.crossovers import Points
from qpspec.kernel.intervals import Bounds, Interval, are_close
from qpspec.kernel.taylor import Floats

TIGHT = 1e-6
_TIE = 1e-10  # margins this close are named by their first frequency


class SmallestMargin(NamedTuple):
    """A minimum over crossovers. Any that may exist lowers ``lower``; only one proved to exist lowers ``upper``."""

    lower: float = math.inf
    value: float = math.inf
    upper: float = math.inf
    frequency: float = math.nan

    def including(self, points: Points, lower: Floats, upper: Floats, chosen: NDArray[np.bool_]) -> "SmallestMargin":
        values = np.where(chosen & points.is_sharp, (lower + upper) / 2, np.inf)
        found = SmallestMargin(
            float(lower[chosen].min(initial=np.inf)),
            float(values.min(initial=np.inf)),
            float(upper[chosen & points.where.confirmed].min(initial=np.inf)),
            float(points.frequency[(values <= values.min() + _TIE * values.min()).argmax()])
            if len(values)
            else math.nan,
        )
        return self.joined(found)

    def including_exact(self, value: Fraction, frequency: float) -> "SmallestMargin":
        return self.joined(SmallestMargin(*Bounds.exactly(value), frequency))

    def joined(self, other: "SmallestMargin") -> "SmallestMargin":
        """The earlier frequency is kept when the values tie within rounding."""
        frequency = other.frequency if other.value + _TIE * other.value < self.value else self.frequency
        return SmallestMargin(
            min(self.lower, other.lower), min(self.value, other.value), min(self.upper, other.upper), frequency
        )

    def mapped(self, function: Callable[[Interval], Interval]) -> "SmallestMargin":
        """With the bounds in other units, or of the reciprocal."""
        bounds = function(Interval(self.lower, self.upper))
        return self._replace(lower=float(bounds.lower), upper=float(bounds.upper))

    @property
    def is_tight(self) -> bool:
        return are_close(self.lower, self.upper, TIGHT)
