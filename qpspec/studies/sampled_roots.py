"""A factor's roots at many parameter values at once: polish guesses, prove their discs, and compare with the count."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.analysis.roots.query import Query
from qpspec.kernel.roots.discs import Box, RootDiscs, joined
from qpspec.kernel.taylor import Complexes, Floats, U
from qpspec.search.roots.polishing import rouche_test, snapped, trial_discs
from qpspec.studies.sampled_counts import sampled_counts
from qpspec.studies.sampled_sums import Owners, SampledSum

_NEWTON_STEPS = 12
_TOL = Query().tol
_CHUNK = 6000  # keeps the work arrays in cache


class MovingRoots(NamedTuple):
    discs: RootDiscs
    velocities: Complexes


def newton_roots(factor: SampledSum, owners: Owners, starts: Complexes) -> tuple[Complexes, Complexes]:
    """The roots that Newton's iteration reaches, or NaN, and their velocities."""
    z, velocities, active = starts.copy(), np.zeros_like(starts), np.arange(len(starts))
    for _ in range(_NEWTON_STEPS):
        if not len(active):
            break
        own = owners[active]
        step, velocities[active] = factor.newton(own, z[active])
        z[active] = points = z[active] - step
        # The next step would be about this one squared, over the length on which the function bends.
        size = np.abs(points)
        active = active[np.abs(step) ** 2 * np.maximum(1 / size, factor.longest_delay[own]) > 4 * U * size]
    z[active] = np.nan
    return z, velocities


def sampled_roots(factor: SampledSum, boxes: Floats, owners: Owners, guesses: Complexes) -> list[MovingRoots | None]:
    """For each value all the roots in its box, or None unless the proved discs are as many as the count."""
    counted, halved = boxes.copy(), np.zeros(len(boxes), dtype=bool)
    if factor.is_real:
        # Symmetric or in the upper half-plane, and with its mirror image a cover of the box that is asked for.
        halved = (boxes[:, 2] <= 0) & (boxes[:, 3] >= 0)
        heights = np.sort(np.abs(boxes[:, 2:]), axis=1)
        counted[:, 2], counted[:, 3] = np.where(halved, -heights[:, 1], heights[:, 0]), heights[:, 1]
        needed = (guesses.imag >= 0) | (-guesses.imag > boxes[owners, 3])
        owners, guesses = owners[needed], guesses[needed]
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(owners), _CHUNK)]
    proved = [_proved(factor, owners[own], guesses[own]) for own in chunks]
    discs = joined([own.discs for own in proved])
    velocities = np.concatenate([guesses[:0], *(own.velocities for own in proved)])
    kept = _distinct(discs, owners, np.flatnonzero(discs.inside(Box(*counted[owners].T))))
    discs, owners, velocities = discs.select(kept), owners[kept], velocities[kept]
    upper = discs.centers.imag > 0
    found = np.bincount(owners, 1 + (upper & halved[owners]), len(boxes))
    complete = sampled_counts(factor, counted, halved, len(owners)) == found
    if factor.is_real:
        velocities = np.append(np.where(upper, velocities, velocities.real), velocities[upper].conj())
        discs, owners = discs.mirrored(), np.append(owners, owners[upper])
    shown = np.flatnonzero(discs.touching(Box(*boxes[owners].T)))
    shown = shown[np.argsort(owners[shown], kind="stable")]
    discs, velocities = discs.select(shown), velocities[shown]
    ends = np.searchsorted(owners[shown], np.arange(len(boxes) + 1)).tolist()
    slices = map(slice, ends, ends[1:])
    return [
        MovingRoots(discs.select(own), velocities[own]) if ok else None
        for own, ok in zip(slices, complete, strict=True)
    ]


def _proved(factor: SampledSum, owners: Owners, guesses: Complexes) -> MovingRoots:
    """For each guess a disc with exactly one root, or a radius of NaN. Of a real factor, none is below the axis."""
    z, velocities = newton_roots(factor, owners, guesses)
    if factor.is_real:
        velocities = np.where(z.imag < 0, velocities.conj(), velocities)
    trial = trial_discs(snapped(z, factor.is_real), factor.longest_delay[owners])
    test = rouche_test(factor.enclose(owners, trial, trial.radii, 1), trial, factor.is_real, _TOL)
    test.discs.radii[~test.proved] = np.nan
    return MovingRoots(test.discs, velocities)


def _distinct(discs: RootDiscs, owners: Owners, index: NDArray[np.intp]) -> NDArray[np.intp]:
    """Those of ``index`` whose shadows on a slanted line are disjoint. Dropping one is safe: the count will tell."""
    key, width = discs.centers.imag + 0.37 * discs.centers.real, 3 * discs.reach
    index = index[np.lexsort((key[index], owners[index]))]
    while True:
        a, b = index[:-1], index[1:]
        meet = np.flatnonzero((owners[a] == owners[b]) & (key[b] - width[b] <= key[a] + width[a]))
        if not len(meet):
            return index
        index = np.delete(index, meet + 1)
