"""Proofs about one root, by Rouché's theorem against a linear function."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from qpspec._support.errors import InputError
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.spectra import scalar_roots
from qpspec.analysis.stability.result import Verdict
from qpspec.functions.parametric.function import SumEnclosure
from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.kernel.taylor import Discs, Floats, U
from qpspec.models.exact import exact
from qpspec.models.factors import Product
from qpspec.models.families.coefficients import Point
from qpspec.studies.boxes.cells import Work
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
    enclosure: SumEnclosure, name: str, piece: tuple[float, float], x: float, work: Work
) -> tuple[Fraction, Fraction] | None:
    """A range on which a root stays right of ``x``: the rightmost one in the middle of ``piece``, followed both ways.

    The range may reach beyond the piece.
    """
    low, high = piece
    value = short_middle(low, high, 1e-3)
    work.spent += _SOLVE_COST
    try:
        roots = scalar_roots(enclosure.factor.at(Point({name: Fraction(value)})), Query(count=1)).roots
    except InputError:
        return None
    reaches = min(high - low, abs(value) or 1.0) * _REACH_SHARES
    guess = _Hold(value, value, roots[0], 0) if len(roots) else None
    if not (guess and (first := _widest_hold(enclosure, name, x, guess, value - reaches, value + reaches))):
        return None
    ends = []
    for sign in (-1, 1):
        last, edge = first, first.high if sign > 0 else first.low
        while low < edge < high and not work.is_over:
            work.spent += _STEP_COST
            far = edge + sign * (last.high - last.low) * _STEP_SHARES
            hold = _widest_hold(enclosure, name, x, last, np.minimum(edge, far), np.maximum(edge, far))
            # Steps shrink as the root nears the line or another root; a fresh start then does better.
            place = np.clip(abs(edge / value), 1e-15, 1) if value else 1
            least = max(_LEAST_OF_FIRST * (first.high - first.low) * place, _LEAST_OF_VALUE * abs(edge))
            if not hold or hold.high - hold.low <= least:
                break
            last, edge = hold, hold.high if sign > 0 else hold.low
        ends.append(Fraction(edge))
    return ends[0], ends[1]


def _widest_hold(enclosure: SumEnclosure, name: str, x: float, guess: _Hold, low: Floats, high: Floats) -> _Hold | None:
    """The first of the ranges ``low`` to ``high`` for which a disc right of ``x`` holds a root throughout.

    It does if ``|h - slopes[0] t| < |slopes[0]|`` on its circle ``|t| = 1``, for every parameter value.
    """
    low, high, shares = *np.repeat([low, high], len(_DISC_SHARES), axis=1), np.tile(_DISC_SHARES, len(low))
    centers = guess.root + guess.speed * ((low + high) / 2 - guess.middle)
    radii = shares * (centers.real - x - 4 * U * (abs(x) + np.abs(centers.real)))
    jet = enclosure.on_discs([name], centers, np.abs(radii), low, high)
    holds = (radii > 0) & (low < high) & (jet.size + jet.slope_sizes[1] + jet.error < jet.slope_sizes[0])
    if not holds[i := int(holds.argmax())]:
        return None
    step = -radii[i] / jet.slopes[0, i]
    speed = step * jet.slopes[1, i] * 2 / (high[i] - low[i])
    return _Hold(float(low[i]), float(high[i]), centers[i] + step * jet.value[i], speed)


def close_verdict(product: Product, x: float) -> Verdict:
    """The verdict on simple roots too close to ``Re s = x`` for a disc in doubles to tell, as in a narrow window."""
    try:
        first = scalar_roots(product, Query(right_of=x))
        blur = 2 * first.radii + 8 * U * np.abs(first.roots)
        pad = 1000 * blur[np.abs(first.roots.real - x) <= blur].max(initial=0)
        spectrum = scalar_roots(product, Query(right_of=x - pad))
    except InputError:
        return "undecided"
    if not (pad and spectrum.certified and (spectrum.multiplicities == 1).all()):
        return "undecided"
    sides = []
    for root, radius in zip(spectrum.roots, spectrum.radii, strict=True):
        side = np.sign(root.real - x)
        if abs(root.real - x) <= 2 * radius + 8 * U * abs(root):
            side, center, reach = _side(Evaluator(product), complex(x, root.imag), 4 * (radius + U * abs(root)))
            # The root that was placed must be the one in this disc, so its own disc may meet no other.
            is_alone = np.count_nonzero(np.abs(spectrum.roots - center) <= 2 * (spectrum.radii + reach)) == 1
            side *= is_alone and 2 * reach < pad
        sides.append(side)
    return "unstable" if 1 in sides else "undecided" if 0 in sides else "stable"


def _side(evaluator: Evaluator, center: complex, radius: float) -> tuple[int, complex, float]:
    """The side of the line (0 if unknown) of a root near ``center``, which is on the line, and a disc that holds it.

    With ``|h - c_0 - c_1 t| <= rest`` on the unit disc, a root lies within ``rest / |c_1|`` of ``-c_0 / c_1``.
    """
    offset = float(exact(center.real) - Fraction(center.real))
    for _ in range(5):
        coefs, error, _ = evaluator.enclose(Discs(np.array([center]), np.array([radius])), 2, precise=True)
        t = -coefs[0, 0] / coefs[1, 0]
        doubt = (abs(coefs[2, 0]) + error[0]) / abs(coefs[1, 0]) * 1.01 + 16 * U * (1 + abs(offset) / radius)
        distance = t.real - offset / radius
        if abs(t) + doubt < 1 and doubt < abs(distance):
            return int(np.sign(distance)), center, radius
        if not abs(t) < 1e3:
            break
        moved = complex(center.real, center.imag + radius * t.imag)
        center, radius = moved, 4 * radius * (abs(t - (moved - center) / radius) + doubt)
    return 0, center, radius
