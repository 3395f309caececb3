"""Two proofs about one root, by Rouché's theorem against a linear function."""

from fractions import Fraction

import numpy as np

from qpspec.analysis.verdict import Verdict
from qpspec.enclosures.evaluator import Evaluator
from qpspec.enclosures.taylor import Discs, U
from qpspec.errors import InputError
from qpspec.models.exact import exact
from qpspec.models.factors import Product
from qpspec.spectrum.query import Query
from qpspec.spectrum.scalar import scalar_roots
from qpspec.studies.boxes.coefficients import Point
from qpspec.studies.boxes.enclosure import SumEnclosure

_DISC_SHARES = 0.95 * 0.5 ** np.arange(12)
_REACH_SHARES = 0.7 ** np.arange(-3, 24)


def unstable_stretch(
    enclosure: SumEnclosure, name: str, value: float, width: float, x: float
) -> tuple[Fraction, Fraction] | None:
    """A range about ``value``, up to a few times ``width``, on which the rightmost root stays right of ``x``.

    A disc holds a root if ``|h - slopes[0] t| < |slopes[0]|`` on its circle ``|t| = 1``, for every parameter value.
    """
    try:
        roots = scalar_roots(enclosure.factor.at(Point({name: Fraction(value)})), Query(count=1)).roots
    except InputError:
        return None
    if not len(roots) or (room := roots[0].real - x - 4 * U * (abs(x) + abs(roots[0].real))) <= 0:
        return None
    radii, reaches = (grid.ravel() for grid in np.meshgrid(room * _DISC_SHARES, width * _REACH_SHARES))
    low, high = value - reaches, value + reaches
    jet = enclosure.on_discs([name], np.full(len(radii), roots[0]), radii, low, high)
    holds = np.flatnonzero(jet.size + jet.slope_sizes[1] + jet.error < jet.slope_sizes[0])
    return (Fraction(low[holds[0]]), Fraction(high[holds[0]])) if len(holds) else None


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
