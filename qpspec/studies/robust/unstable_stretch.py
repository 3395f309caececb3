"""A stretch of one parameter on which a root is followed, and proved to stay unstable."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpspec._support.errors import InputError
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.spectra import spectrum
from qpspec.functions.family_modes import MovingFactor
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.rouche import holds_root_right_of
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.kernel.taylor import Cells, Floats
from qpspec.studies.parameter_box import short_middle

_DISC_SHARES = 0.95 * 0.5 ** np.arange(12)
_REACH_SHARES = 0.7 ** np.arange(-3, 24)
_STEP_SHARES = 0.7 ** np.arange(-2, 5)
_LEAST_OF_FIRST = 0.4
_LEAST_OF_VALUE = 0.01
_SOLVE_COST = 2000  # cells
_STEP_COST = 200


class _Hold(NamedTuple):
    """A root stays right of the line from ``low`` to ``high``. Unproved: where it is midway, and how fast it moves."""

    low: float
    high: float
    root: complex
    speed: complex

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


def unstable_stretch(
    factor: MovingFactor, function: Function, name: str, piece: tuple[float, float], x: float, work: Work
) -> tuple[Fraction, Fraction] | None:
    """A range on which a root stays right of ``x``: the rightmost one in the middle of ``piece``, followed both ways.

    The range may reach beyond the piece.
    """
    low, high = piece
    value = short_middle(low, high, 1e-3)
    work.spent += _SOLVE_COST
    try:
        roots = spectrum(factor.at({name: value}), Query(count=1)).roots
    except InputError:
        return None
    reaches = min(high - low, abs(value) or 1.0) * _REACH_SHARES
    guess = _Hold(value, value, roots[0], 0) if len(roots) else None
    if not (guess and (first := _widest_hold(function, x, guess, value - reaches, value + reaches))):
        return None
    ends = []
    for sign in (-1, 1):
        last, edge = first, first.high if sign > 0 else first.low
        while low < edge < high and not work.is_over:
            work.spent += _STEP_COST
            far = edge + sign * (last.high - last.low) * _STEP_SHARES
            hold = _widest_hold(function, x, last, np.minimum(edge, far), np.maximum(edge, far))
            # Steps shrink as the root nears the line or another root; a fresh start then does better.
            place = np.clip(abs(edge / value), 1e-15, 1) if value else 1
            least = max(_LEAST_OF_FIRST * (first.high - first.low) * place, _LEAST_OF_VALUE * abs(edge))
            if not hold or hold.high - hold.low <= least:
                break
            last, edge = hold, hold.high if sign > 0 else hold.low
        ends.append(Fraction(edge))
    return ends[0], ends[1]


def _widest_hold(function: Function, x: float, guess: _Hold, low: Floats, high: Floats) -> _Hold | None:
    """The first of the ranges ``low`` to ``high`` for which a disc right of ``x`` holds a root throughout."""
    low, high, shares = *np.repeat([low, high], len(_DISC_SHARES), axis=1), np.tile(_DISC_SHARES, len(low))
    centers = guess.root + guess.speed * ((low + high) / 2 - guess.middle)
    radii = shares * np.abs(centers.real - x)
    values, spreads = Boxes.between(low, high).middles_and_radii()
    holds, f = holds_root_right_of(function, Cells(centers, radii, None, values, spreads), x)
    holds &= low < high
    if not holds[i := int(holds.argmax())]:
        return None
    step = -radii[i] / f.slopes[0, i]
    speed = step * f.slopes[1, i] * 2 / (high[i] - low[i])
    return _Hold(float(low[i]), float(high[i]), centers[i] + step * f.value[i], speed)
