"""`Term`: a part of Rosenbrock's matrix far up the axis."""

from fractions import Fraction
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Term(NamedTuple):
    """``matrix * (start / s)**power * exp(-delay*s)``. The entries are real, and were rounded once."""

    power: int
    delay: Fraction
    matrix: NDArray[Any]
