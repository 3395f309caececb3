"""From candidates to proved simple roots, in doubles and all at once."""

import numpy as np
from numpy.typing import NDArray

from qpspec.enclosures.evaluator import Evaluator
from qpspec.enclosures.taylor import Complexes, Discs, U
from qpspec.spectrum.discs import NO_DISCS, RootDiscs


def halley(evaluator: Evaluator, starts: Complexes, steps: int = 8) -> tuple[Complexes, NDArray[np.bool_]]:
    """The points that Halley's iteration reaches, and which of them have converged."""
    z, active = starts.copy(), np.arange(len(starts))
    converged = np.ones(len(z), dtype=bool)
    points, delay = starts, evaluator.longest_delay
    for _ in range(steps):
        if not len(active):
            break
        size = np.abs(points)
        radii = size * 1e-6 + 1e-100
        a0, a1, a2 = evaluator.enclose(Discs(points, radii, bounded=False), 2).coefs
        newton = a0 / a1
        bend = newton * a2 / a1
        step = radii * newton / (1 - bend)
        z[active] = points = points - step
        # The next step would be about step * (bend**2 + (step * delay)**2). NaN counts as done, and fails the proof.
        moving = np.maximum(np.abs(bend), np.abs(step) * np.maximum(delay, 1 / size)) > 4e-6
        active, points = active[moving], points[moving]
    converged[active] = False
    return z, converged


def schroeder(evaluator: Evaluator, starts: Complexes, steps: int = 14) -> Complexes:
    """Newton's iteration on ``h/h'``, which is quadratic at multiple roots too; those points that reach the noise."""
    points, reached = starts[np.isfinite(starts)], [np.empty(0, dtype=complex)]
    for _ in range(steps):
        if not len(points):
            break
        radii = np.abs(points) * 1e-14 + 1e-90
        (a0, a1, a2), error, _ = evaluator.enclose(Discs(points, radii), 2)
        newton = a0 / a1
        quiet = ~(np.abs(a0) > 4 * error + np.abs(a1))
        reached.append(points[quiet])
        points = (points - radii * newton / (1 - 2 * newton * a2 / a1))[~quiet]
        points = points[np.isfinite(points)]
    return np.concatenate(reached)


def snapped(z: Complexes, is_real: bool) -> Complexes:
    """Points within rounding of an axis, put on it; for a real function, taken in the upper half-plane."""
    size = np.abs(z)
    x, y = z.real * (np.abs(z.real) > 2 * U * size), z.imag * (np.abs(z.imag) > 1e-14 * size)
    return x + 0.0 + 1j * (np.abs(y) if is_real else y)


def prove_simple(evaluator: Evaluator, z: Complexes, tol: float) -> tuple[RootDiscs, Complexes]:
    """Discs with one root each around those points where a proof succeeds, and the other points.

    By Rouché's theorem, ``|a_0| + error < |a_1|`` gives exactly one root in ``|t| <= 1``, and that root has
    ``|t| <= (|a_0| + error) / |a_1|``. A lone root of a real function in a disc with a real centre is real.
    """
    if not len(z):
        return NO_DISCS, z
    radii = np.abs(z) * (min(tol, 1e-8) / 4) + 1e-290
    if evaluator.longest_delay:
        radii = np.minimum(radii, 0.01 / evaluator.longest_delay)
    coefs, error, _ = evaluator.enclose(Discs(z, radii), 1)
    a0, a1 = np.abs(coefs)
    shrink = (a0 + error) / a1 * (1 + 16 * U)
    radii *= shrink
    proved = (shrink < 1) & (radii > 1e-280)
    if evaluator.product.is_real:
        proved &= (z.imag == 0) | (z.imag > radii)
    return RootDiscs(z[proved], radii[proved], np.ones(np.count_nonzero(proved), dtype=np.int64)), z[~proved]
