"""From candidates to proved simple roots, in doubles and all at once."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.kernel.roots.discs import NO_DISCS, RootDiscs
from qpspec.kernel.taylor import Complexes, Discs, Enclosure, Floats, U


def polish(evaluator: Evaluator, starts: Complexes, patient: bool) -> Complexes:
    """The points that a cubic iteration reaches. Unless ``patient``, it does not wait for the slowest ones.

    The step is ``p_2 / p_3``, where ``p_k = sum (s - root)**-k`` comes from derivatives of ``log h``. The nearest root
    rules both sums whatever its multiplicity, and a common factor ``exp(-tau s)``, which misleads Newton, drops out.
    """
    z, active = starts.copy(), np.arange(len(starts))
    points, delay = starts, evaluator.longest_delay
    for done in range(12 if patient else 6):
        if not len(active) or (not patient and done >= 4 and 2 * len(active) < len(z) < 100):
            break
        size = np.abs(points)
        radii = size * 1e-6 + 1e-60
        coefs = evaluator.enclose(Discs(points, radii, bounded=False), 3).coefs
        newton, _, second, third = coefs / coefs[1]
        bend = newton * second
        step = radii * newton * (0.5 - bend) / (0.5 - 1.5 * (bend - newton * newton * third))
        z[active] = points = points - step
        # The error left is about step * (bend**2 + (step * delay)**2); the proof takes one more step itself.
        length = np.abs(step)
        moving = (length * np.maximum(np.abs(bend), length * delay) ** 2 > size * 1e-11).nonzero()[0]
        if len(moving) < len(active):
            active, points = active[moving], points[moving]
    return np.where(np.isnan(z), starts, z)


def snapped(z: Complexes, is_real: bool) -> Complexes:
    """For a real function: the points taken in the upper half-plane, and on the real axis if all but there."""
    if not is_real:
        return z
    height = np.abs(z.imag)
    return z.real + 1j * (height * (height > 1e-9 * np.abs(z.real)))


class RoucheTest(NamedTuple):
    """``discs`` hold one root each where ``proved``; ``offset`` is ``|a_0 / a_1|`` and ``spread`` ``error / |a_1|``."""

    discs: RootDiscs
    proved: NDArray[np.bool_]
    offset: Floats
    spread: Floats


def trial_discs(z: Complexes, longest_delay: Any, reach: float = 1e-9) -> Discs:
    """Discs for `rouche_test`: wider than the error of polished points, yet so small that the function is linear."""
    return Discs(z, np.minimum(np.abs(z) * reach + 1e-290, 1e-3 / (longest_delay + 1e-300)))


def rouche_test(f: Enclosure, trial: Discs, is_real: bool, tol: float) -> RoucheTest:
    """Tight discs from a first-order enclosure on the ``trial`` discs, which are `snapped` if the function is real.

    By Rouché's theorem, ``|a_0| + error < |a_1|`` gives exactly one root in ``|t| <= 1``, and that root is within
    ``error / |a_1|`` of ``-a_0 / a_1``. A lone root of a real function in a disc with a real centre is real.
    """
    z, radii, ((a0, a1), error, _) = trial.centers, trial.radii, f
    size = np.abs(z)
    t, spread = a0 / a1, error / np.abs(a1)
    roots = z - radii * t
    offset = np.abs(t)
    # Rounding moves the centre by under 2u|z| + 8u r, and putting it on the imaginary axis by at most 2u|z|.
    roots.real[np.abs(roots.real) < 2 * U * size] = 0
    tight = radii * (spread * (1 + 16 * U) + 8 * U) + 4.5 * U * size
    proved = (offset + spread + 2 * tight / radii < 0.99) & (tight < size * (tol / 4)) & (size > 1e-270)
    if is_real:
        on_axis = z.imag == 0
        roots.imag[on_axis] = 0
        proved &= on_axis | (roots.imag > tight)
    return RoucheTest(RootDiscs(roots, tight, np.ones(len(z), dtype=np.int64)), proved, offset, spread)


def prove_simple(
    evaluator: Evaluator, z: Complexes, tol: float, precise: bool = False, reach: float = 1e-9
) -> tuple[RootDiscs, Complexes, Complexes]:
    """Discs with one root each, from the points where a proof succeeds; the points held back by rounding; the rest."""
    if not len(z):
        return NO_DISCS, z, z
    trial = trial_discs(z, evaluator.longest_delay, reach)
    f = evaluator.enclose(trial, 1, precise)
    discs, proved, offset, spread = rouche_test(f, trial, evaluator.product.is_real, tol)
    if proved.all():
        return discs, z[:0], z[:0]
    noisy = ~proved & (offset < 1 + 4 * spread) & (spread < 1e5)
    return discs.select(proved), np.where(offset < 1, discs.centers, z)[noisy], z[~(proved | noisy)]


def needs_precision(evaluator: Evaluator, unproved: Complexes) -> NDArray[np.bool_]:
    """Which points rounding holds back, or lie by a cluster: a factored form is accurate even there."""
    value, slope = np.abs(evaluator.enclose(trial_discs(unproved, evaluator.longest_delay, 1e-7), 1).coefs)
    near_root: NDArray[np.bool_] = value < slope
    return near_root | (evaluator.noise(unproved) > 1e-7)
