"""Discs that hold a known number of roots, by Rouché's theorem."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qpspec.kernel.exclusion import Tangent
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.discs import RootDiscs
from qpspec.kernel.rounding import MANY, U, rounding, up
from qpspec.kernel.taylor import Cells, Complexes, Floats, Indices, Mask, Taylor
from qpspec.models.exact import exact

MOST_ORDER = 256
SMALLEST_ROOT = 1e-270


class SimpleRoots(NamedTuple):
    """``discs`` hold one root each where ``proved``; ``offset`` is ``|a_0 / a_1|`` and ``spread`` ``error / |a_1|``."""

    discs: RootDiscs
    proved: Mask
    offset: Floats
    spread: Floats


def trial_radii(z: Complexes, longest_delay: Any, reach: float = 1e-9) -> Floats:
    """Wider than the error of polished points, yet so small that the function is linear."""
    return np.minimum(np.abs(z) * reach + 1e-290, 1e-3 / (longest_delay + 1e-300))


def simple_roots(
    function: Function,
    z: Complexes,
    tol: float,
    members: Indices | None = None,
    precise: bool = False,
    reach: float = 1e-9,
) -> SimpleRoots:
    """Tight discs near the points ``z``, of which a real function must have none below the real axis.

    ``|a_0| + error < |a_1|`` gives exactly one root in ``|t| <= 1``, and that root is within ``error / |a_1|`` of
    ``-a_0 / a_1``. A lone root of a real function in a disc with a real centre is real.
    """
    radii = trial_radii(z, function.longest_delay if members is None else function.longest_delay[members], reach)
    f = function.enclose(Cells(z, radii, members=members, precise=precise), 1)
    size = np.abs(z)
    t, spread = f.coefs[0] / f.coefs[1], f.error / np.abs(f.coefs[1])
    roots, offset = z - radii * t, np.abs(t)
    # Rounding moves the centre by under 2u|z| + 10u r, and putting it on the imaginary axis by at most 2u|z|.
    roots.real[np.abs(roots.real) < 2 * U * size] = 0
    tight = radii * (up(spread, 16) + 12 * U) + rounding(4.5, size)
    proved = (offset + spread + 2 * tight / radii < 0.99) & (tight < size * (tol / 4)) & (size > SMALLEST_ROOT)
    if function.is_real:
        on_axis = z.imag == 0
        roots.imag[on_axis] = 0
        proved &= on_axis | (roots.imag > tight)
    return SimpleRoots(RootDiscs(roots, tight, np.ones(len(z), dtype=np.int64)), proved, offset, spread)


def on_disc(function: Function, center: complex, radius: float, order: int, bounded: bool = True) -> Taylor:
    """A precise model on one disc."""
    cells = Cells(np.array([center], dtype=complex), np.array([radius]), precise=True, bounded=bounded)
    return function.enclose(cells, order)


def cluster(function: Function, z: complex, multiplicity: int, tol: float) -> RootDiscs | None:
    """The smallest of a few discs around ``z`` that passes Pellet's test.

    If ``|a_m| > sum_(k != m) |a_k| + error``, the disc holds exactly ``m`` roots.
    """
    if not SMALLEST_ROOT < abs(z) < math.inf:
        return None
    relative, order = 4 * U * multiplicity, multiplicity + 2
    proved = None
    while True:
        radius = min(relative, 0.45 * tol) * abs(z)
        x, y = (part if abs(part) > small else 0.0 for part, small in ((z.real, U * abs(z)), (z.imag, radius)))
        center = complex(x, abs(y) if function.is_real else y)
        f = on_disc(function, center, radius, order)
        moduli, error = np.abs(f.coefs[:, 0]), f.error[0]
        m = int(moduli.argmax())
        if m and 2 * moduli[m] > up(moduli.sum() + error, MANY):
            proved = RootDiscs.single(center, radius, m)
            if moduli[m + 1 :].sum() < 0.25 * moduli[m]:  # else a neighbour is too close for a disc of its own
                return proved
        if (
            0.1 * moduli[m] < error < math.inf
            and order < function.most_order
            and not function.longest_delay * radius > 1
        ):
            order *= 2
        elif relative >= 0.45 * min(tol, 1e-6):
            return proved
        else:
            relative *= 16


def side_of_line(function: Function, disc: RootDiscs, x: float) -> int:
    """+1 or -1 if the one simple root of ``disc`` is proved right or left of the decimal ``x``, else 0.

    As in `simple_roots`, a root is within ``r error / |a_1|`` of ``center - r a_0 / a_1``. Kept as a sum, that locates
    it to about 30 digits, beyond what the centre of a disc can hold.
    """
    center, radius = complex(disc.centers[0]), float(4 * disc.reach[0])
    f = on_disc(function, center, radius, 1)
    step, spread = (f.coefs[0] / f.coefs[1])[0], (f.error / np.abs(f.coefs[1]))[0] + rounding(16)
    if disc.multiplicities[0] > 1 or not abs(step) + spread < 0.9:
        return 0
    distance = (Fraction(center.real) - exact(x)) / Fraction(radius) - Fraction(step.real)
    return 0 if abs(distance) <= 2 * spread else 1 if distance > 0 else -1


def holds_root_right_of(function: Function, cells: Cells, x: float) -> tuple[Mask, Tangent]:
    """Where the disc lies right of the decimal ``x`` and holds a root for all the cell's parameters; and the model.

    It does if ``|f - a_1 t| < |a_1|`` on its circle.
    """
    f = Tangent(function.enclose(cells._replace(zeros_only=True), 1))
    is_right = cells.centers.real - x > cells.radii + rounding(4, abs(x) + np.abs(cells.centers.real))
    return is_right & (f.size + f.slope_sizes[1:].sum(axis=0) + f.error < f.slope_sizes[0]), f
