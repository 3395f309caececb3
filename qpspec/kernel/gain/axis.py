"""A ratio ``N / D`` on pieces of the imaginary axis, as polynomials in a real variable."""

from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qpspec.kernel.compiled import Compiled
from qpspec.kernel.protocol import Function
from qpspec.kernel.rounding import MANY, UNDERFLOW, down, rounding, times_two_to, up
from qpspec.kernel.taylor import Cells, Floats, Taylor, deflated, normalised

ORDER = 6
POINT = 2.0**-70  # a disc this small, relative to its centre, has no error but rounding
_POWERS_OF_J = np.array([[1], [1j], [-1], [-1j]])


class Pair(NamedTuple):
    """Normalised models of ``N`` and ``D`` at ``s = j (middle + radius t)``, in powers of the real ``t``."""

    num: Taylor
    den: Taylor

    def select(self, index: Any) -> "Pair":
        return Pair(self.num.select(index), self.den.select(index))

    def scaled(self, values: Floats | float) -> Floats:
        """Ratios of mantissas as true ratios."""
        return np.asarray(times_two_to(self.num.exponent - self.den.exponent, values))

    def gain_bounds(self, whole: bool) -> tuple[Floats, Floats]:
        """Bounds of ``|N / D|`` at the middle of each piece, or on the ``whole`` of it."""
        n, d = np.abs(self.num.coefs[0]), np.abs(self.den.coefs[0])
        n_error, d_error = (f.reach if whole else f.error + rounding(10) for f in self)
        lower = self.scaled(down((n - n_error) / (d + d_error), 4))
        upper = self.scaled(up((n + n_error) / (d - d_error), 4))
        is_bounded = (d > d_error) & (upper >= 0)  # the sign alone would miss a negative quotient that underflows
        return np.where(lower > UNDERFLOW, np.minimum(lower, 1e308), 0.0), np.where(
            is_bounded, upper + UNDERFLOW, np.inf
        )

    def angle_from_minus_one(self) -> tuple[Floats, Floats]:
        """The angle of ``-N / D`` in radians, and how far it strays on each piece; infinite if either may vanish."""
        strays = [np.arcsin(up(f.reach / np.abs(f.coefs[0]), 12)) for f in self]
        error = up(strays[0] + strays[1], MANY) + rounding(48)
        angle = np.angle(-self.num.coefs[0] / self.den.coefs[0])
        return np.nan_to_num(angle), np.where(error < 4, error, np.inf)


def on_axis(
    function: Function, middles: Floats, radii: Floats, order: int, precise: Any = False, disc: bool = False
) -> Taylor:
    """A normalised model at ``s = j (middle + radius t)``, for real t in [-1, 1], or on the whole ``disc``."""
    cells = Cells(np.asarray(1j * middles), radii, None if disc else np.zeros((2, len(radii))), precise=precise)
    f = normalised(function.enclose(cells, order))
    return Taylor(f.coefs * _POWERS_OF_J[np.arange(len(f.coefs)) % 4], f.error, f.exponent)


class AxisRatio:
    """``N / D`` for real ``N`` and ``D``. ``at_origin`` is its exact limit at 0, and None at a pole or if unknown."""

    def __init__(self, num: Function, den: Function, at_origin: Fraction | None) -> None:
        self._sides, self.at_origin, self.proof = (num, den), at_origin, num.proof & den.proof
        self.longest_delay: float = max(num.longest_delay, den.longest_delay)
        self.degree = max(num.degree, den.degree)
        self.shared_zeros = min(num.origin_order, den.origin_order)

    @property
    def compiled(self) -> tuple[Compiled, Compiled] | None:
        num, den = self._sides
        return (num.compiled, den.compiled) if den.compiled and num.compiled else None

    def enclose(self, middles: Floats, radii: Floats, order: int, precise: Any = False, disc: bool = False) -> Pair:
        return Pair(*(on_axis(side, middles, radii, order, precise, disc) for side in self._sides))

    def at(self, frequencies: Floats, precise: Any = False) -> Pair:
        """Models at single frequencies."""
        return self.enclose(frequencies, frequencies * POINT + 1e-200, 1, precise)

    def enclose_regular(self, middles: Floats, radii: Floats, lows: Floats, precise: Any) -> Pair:
        """`enclose`, but a piece that starts at 0 is widened to ``t`` in [-1, 1] around it if ``N / D`` is 0/0 there.

        The pair then stands for ``N / t**k`` and ``D / t**k``, which have the same ratio.
        """
        pair = self.enclose(middles, radii, ORDER, precise)
        if self.shared_zeros and (first := np.flatnonzero(lows == 0)).size:
            own = precise[first] if isinstance(precise, np.ndarray) else precise
            whole = self.enclose(lows[first], 2 * radii[first], ORDER + self.shared_zeros, own, disc=True)
            for target, f in zip(pair, whole, strict=True):
                regular = normalised(deflated(f, self.shared_zeros))
                target.coefs[:, first], target.error[first], target.exponent[first] = regular[:3]
        return pair
