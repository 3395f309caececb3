"""`Least`: the least margin over a loop's crossovers, with its bounds."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.analysis.bounded import are_close
from qpspec.analysis.margins.loop import Points
from qpspec.kernel.gain.axis import rounded_outward
from qpspec.kernel.taylor import Floats, U
from qpspec.models.exact import to_float

TIGHT = 1e-6
DOWN, UP = 1 - 8 * U, 1 + 8 * U  # round a bound outward


class Least(NamedTuple):
    """A minimum over crossovers. Any that may exist lowers ``lower``; only one proved to exist lowers ``upper``."""

    lower: float = math.inf
    value: float = math.inf
    upper: float = math.inf
    frequency: float = math.nan

    def including(self, points: Points, lower: Floats, upper: Floats, chosen: NDArray[np.bool_]) -> "Least":
        values = np.where(chosen & points.is_sharp, (lower + upper) / 2, np.inf)
        found = Least(
            float(lower[chosen].min(initial=np.inf)),
            float(values.min(initial=np.inf)),
            float(upper[chosen & points.where.confirmed].min(initial=np.inf)),
            float(points.frequency[(values <= values.min() * (1 + 1e-10)).argmax()]) if len(values) else math.nan,
        )
        return self.joined(found)

    def including_exact(self, value: Fraction, frequency: float) -> "Least":
        below, above = rounded_outward(value)
        return self.joined(Least(below, to_float(value), above, frequency))

    def joined(self, other: "Least") -> "Least":
        """The earlier frequency is kept when the values tie within rounding."""
        frequency = other.frequency if other.value < self.value * (1 - 1e-12) else self.frequency
        return Least(
            min(self.lower, other.lower), min(self.value, other.value), min(self.upper, other.upper), frequency
        )

    @property
    def is_tight(self) -> bool:
        return are_close(self.lower, self.upper, TIGHT)
