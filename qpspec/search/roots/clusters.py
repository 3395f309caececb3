"""Multiple, close and ill-conditioned roots, one at a time in high precision."""

import cmath
import math

import numpy as np

from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.kernel.roots.discs import Box, RootDiscs
from qpspec.kernel.taylor import Discs, Enclosure, U

_MOST_STEPS = 40
_MOST_ORDER = 256
_MOST_IN_RING = 24


def resolve(evaluator: Evaluator, start: complex, known: RootDiscs, box: Box, tol: float) -> RootDiscs | None:
    """A proved disc around a root near ``start``; the ``known`` roots are divided out, so it is likely a new one."""
    if evaluator.product.is_real:
        known = known.mirrored()
    z, length, multiplicity = start, abs(start) * 1e-9, 1
    reach = 2 * math.hypot(box.right - box.left, box.top - box.bottom)
    for _ in range(_MOST_STEPS):
        radius = max(min(length, 1e-9 * abs(z)), U * abs(z), 1e-290)
        a0, a1, a2 = _on_disc(evaluator, z, radius, 2, bounded=False).coefs[:, 0]
        poles = radius / (z - known.centers)
        # With L = h'/h less the known roots' part, Newton's step on 1/L is L/L', and -L**2/L' is the multiplicity.
        slope = a1 / a0 - poles @ known.multiplicities
        curve = 2 * a2 / a0 - (a1 / a0) ** 2 + poles**2 @ known.multiplicities
        step, estimate = complex(radius * slope / curve), abs(slope**2 / curve)
        if not (cmath.isfinite(step) and math.isfinite(estimate)):
            break
        is_local = 1 < multiplicity <= _MOST_IN_RING and length * evaluator.longest_delay < 0.1
        if is_local and (-(slope**2) / curve).real < 0.5:
            # The last step led to the middle of a ring of roots, where this iteration would cycle.
            step = _step_to_ring(evaluator, z, radius, multiplicity + 8, known) or step
        z, length, multiplicity = z + step, abs(step), max(1, min(round(estimate), _MOST_ORDER))
        if abs(z - start) > reach:
            return None
        if length <= 4 * U * abs(z):
            break
        if length <= 1e-9 * abs(z) and abs(estimate - multiplicity) * length <= U * abs(z):
            break
    else:
        return None
    return isolate(evaluator, z, multiplicity, tol)


def _step_to_ring(evaluator: Evaluator, z: complex, radius: float, order: int, known: RootDiscs) -> complex | None:
    """The step to the nearest root of the Taylor polynomial at ``z`` that is not among the ``known``."""
    coefs = _on_disc(evaluator, z, radius, order, bounded=False).coefs[:, 0]
    powers = np.arange(order + 1)
    size = (np.abs(coefs[0] / coefs[1:]) ** (1 / powers[1:])).min()
    scaled = coefs / coefs[0] * size**powers
    if not np.isfinite(scaled).all():
        return None
    steps = np.roots(np.where(np.abs(scaled) > 1e-13, scaled, 0)[::-1]) * (size * radius)
    for offset in np.repeat(known.centers - z, known.multiplicities):
        gaps = np.abs(steps - offset)
        if gaps.min(initial=np.inf) < 0.1 * abs(offset):
            steps = np.delete(steps, gaps.argmin())
    return complex(min(steps, key=abs)) if len(steps) else None


def isolate(evaluator: Evaluator, z: complex, multiplicity: int, tol: float) -> RootDiscs | None:
    """The smallest of a few discs around ``z`` that passes Pellet's test.

    If ``|a_m| > sum_(k != m) |a_k| + error``, the disc holds exactly ``m`` roots, by Rouché's theorem.
    """
    if not 1e-270 < abs(z) < math.inf:
        return None
    relative, order = 4 * U * multiplicity, multiplicity + 2
    proved = None
    while True:
        radius = min(relative, 0.45 * tol) * abs(z)
        x, y = (part if abs(part) > small else 0.0 for part, small in ((z.real, U * abs(z)), (z.imag, radius)))
        center = complex(x, abs(y) if evaluator.product.is_real else y)
        coefs, error, _ = _on_disc(evaluator, center, radius, order)
        moduli = np.abs(coefs[:, 0])
        m = int(moduli.argmax())
        if m and 2 * moduli[m] > (moduli.sum() + error[0]) * (1 + 1e-9):
            proved = RootDiscs.single(center, radius, m)
            if moduli[m + 1 :].sum() < 0.25 * moduli[m]:  # else a neighbour is too close for a disc of its own
                return proved
        if (
            error[0] > 0.1 * moduli[m]
            and order < _MOST_ORDER
            and math.isfinite(error[0])
            and not evaluator.longest_delay * radius > 1
        ):
            order *= 2
        elif relative >= 0.45 * min(tol, 1e-6):
            return proved
        else:
            relative *= 16


def _on_disc(evaluator: Evaluator, center: complex, radius: float, order: int, bounded: bool = True) -> Enclosure:
    disc = Discs(np.array([center], dtype=complex), np.array([radius]), bounded=bounded)
    return evaluator.enclose(disc, order, precise=True)
