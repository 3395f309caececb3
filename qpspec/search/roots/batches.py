"""The roots of a batch of functions, from good guesses."""

from typing import NamedTuple

import numpy as np

from qpspec.functions.parametric.batch import Batch
from qpspec.kernel.proof import Proof
from qpspec.kernel.roots.completeness import compared_in_batch
from qpspec.kernel.roots.discs import Rectangle, RootDiscs, joined
from qpspec.kernel.roots.rouche import simple_roots
from qpspec.kernel.taylor import Complexes, Floats, Indices
from qpspec.search.roots.polishing import snapped

_NEWTON_STEPS = 12
_CHUNK = 6000  # keeps the work arrays in cache


class MovingRoots(NamedTuple):
    discs: RootDiscs
    velocities: Complexes
    proof: Proof


def newton_roots(function: Batch, members: Indices, starts: Complexes) -> tuple[Complexes, Complexes]:
    """The roots that Newton's iteration reaches, or NaN, and their velocities."""
    z, velocities, active = starts.copy(), np.zeros_like(starts), np.arange(len(starts))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        own = members[active]
        step, velocities[active] = function.newton(own, z[active])
        z[active] = points = z[active] - step
        # The next step would be about this one squared, over the length on which the function bends.
        size = np.abs(points)
        active = active[np.abs(step) ** 2 * np.maximum(1 / size, function.longest_delay[own]) > 4e-16 * size]
    z[active] = np.nan
    return z, velocities


def batch_roots(
    function: Batch, rectangles: Floats, members: Indices, guesses: Complexes, tol: float
) -> list[MovingRoots | None]:
    """For each member all the roots in its row of ``rectangles``, or None unless the guesses lead to them all."""
    counted = rectangles
    if function.is_real:
        counted = np.array([Rectangle(*row).folded() for row in rectangles.tolist()])
        needed = (guesses.imag >= 0) | (-guesses.imag > rectangles[members, 3])
        members, guesses = members[needed], guesses[needed]
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(members), _CHUNK)]
    proved = [_proved(function, members[own], guesses[own], tol) for own in chunks]
    discs = joined([own.discs for own in proved])
    velocities = np.concatenate([guesses[:0], *(own.velocities for own in proved)])
    kept, is_complete = compared_in_batch(function, counted, discs, members)
    discs, members, velocities = discs.select(kept), members[kept], velocities[kept]
    if function.is_real:
        upper = discs.centers.imag > 0
        velocities = np.append(np.where(upper, velocities, velocities.real), velocities[upper].conj())
        discs, members = discs.mirrored(), np.append(members, members[upper])
    shown = np.flatnonzero(discs.touching(Rectangle(*rectangles[members].T)))
    shown = shown[np.argsort(members[shown], kind="stable")]
    discs, velocities = discs.select(shown), velocities[shown]
    ends = np.searchsorted(members[shown], np.arange(len(rectangles) + 1)).tolist()
    slices = zip(map(slice, ends, ends[1:]), is_complete, strict=True)
    return [MovingRoots(discs.select(own), velocities[own], function.proof) if ok else None for own, ok in slices]


def _proved(function: Batch, members: Indices, guesses: Complexes, tol: float) -> MovingRoots:
    """For each guess a disc with exactly one root, or a radius of NaN. Of a real function, none is below the axis."""
    z, velocities = newton_roots(function, members, guesses)
    if function.is_real:
        velocities = np.where(z.imag < 0, velocities.conj(), velocities)
    test = simple_roots(function, snapped(z, function.is_real), tol, members)
    test.discs.radii[~test.proved] = np.nan
    return MovingRoots(test.discs, velocities, function.proof)
