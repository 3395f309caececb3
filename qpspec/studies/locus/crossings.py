"""Where the paths of a locus cross the imaginary axis."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec.kernel.roots.discs import RootDiscs
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.studies.locus.linking import hermite
from qpspec.studies.locus.snapshots import SnapshotSolver
from qpspec.studies.locus.tracking import Paths, Track, is_divisible
from qpspec.studies.parameter_box import shortest


@dataclass(frozen=True, kw_only=True)
class Crossing:
    """A root passes the imaginary axis at ``1j * frequency`` when the parameter is ``value``.

    Attributes
    ----------
    direction
        +1 if it moves to the right as the parameter grows, -1 if to the left.
    frequency
        Of a real model, a conjugate pair is one crossing, with the positive frequency.
    multiplicity
        The number of coinciding roots, without their conjugates.
    """

    value: float
    frequency: float
    direction: int
    multiplicity: int = 1


def crossings(solver: SnapshotSolver, found: Track, paths: Paths) -> tuple[tuple[Crossing, ...], str]:
    """Each change of sign of a path's real part within the region, and why one is not located, if so.

    A touch, or a start on the axis, is no crossing.
    """
    z, region = paths.discs.centers, solver.region
    if not region.left <= 0 <= region.right:
        return (), ""
    values = np.array([step.value for step in found.steps])[paths.step]
    is_real = np.array([step.is_real for step in found.steps])[paths.step]
    off_axis = np.flatnonzero(np.abs(z.real) > paths.discs.reach)
    i, k = off_axis[:-1], off_axis[1:]
    changes = (paths.label[i] == paths.label[k]) & ((z.real[i] > 0) != (z.real[k] > 0))
    i, k = i[changes], k[changes]
    middle = (i + k) // 2  # if there are steps in between, the root is on the axis there
    at, roots, is_real = values[middle], z[middle], is_real[i] & is_real[k]
    mirrored = is_real & (z.imag[i] < 0) & (z.imag[k] < 0) & (-z.imag[i] < region.top) & (-z.imag[k] < region.top)
    mirrored &= region.bottom <= 0
    between = (k == i + 1) & ~mirrored
    at[between], roots[between], doubt = _located(solver, paths, values, i[between])
    on_axis = np.abs(roots.real) <= 0.01 * np.abs(z.real[k] - z.real[i]) + 1e-9 * np.abs(roots)
    # What ends off the axis in a step too short to be cut has collided, or has jumped, which is no crossing.
    span = found.steps[-1].value - found.steps[0].value
    for n in np.flatnonzero(between & ~on_axis):
        before, after = values[i[n]], values[k[n]]
        if is_divisible(before, after, span):
            doubt = doubt or f"a root passes the axis near {solver.name} = {before:.6g}, but could not be located"
        elif (place := _collision(found.steps[paths.step[i[n]]].discs, z[i[n]], z[k[n]])) is not None:
            at[n], roots[n], on_axis[n] = shortest(before, after), place, True
    at[np.abs(at) < 1e-20 * span] = 0
    kept = ~mirrored & on_axis
    slack = 1e-9 * np.abs(roots)
    kept &= (region.bottom - slack <= roots.imag) & (roots.imag <= region.top + slack)
    counts: dict[tuple[float, float, int], list[float]] = {}
    for n in np.flatnonzero(kept):
        frequency = float(roots[n].imag) + 0.0
        key = float(at[n]), abs(frequency) if is_real[n] else frequency, 1 if z.real[k[n]] > 0 else -1
        counts.setdefault(key, []).append(frequency)
    passes = tuple(
        Crossing(value=value, frequency=frequency, direction=direction, multiplicity=own.count(own[0]))
        for (value, frequency, direction), own in sorted(counts.items())
    )
    return passes, doubt


def _collision(discs: RootDiscs, start: complex, end: complex) -> complex | None:
    """Where on the axis the root that goes from ``start`` to ``end`` meets others of ``discs``, if it does.

    Newton's method cannot tell such roots apart. Their mean is smooth, so it places them as closely as the step does.
    """
    nearby = discs.select(np.abs(discs.centers - start) <= 4 * abs(end - start))
    center = complex(np.average(nearby.centers, weights=nearby.multiplicities))
    return 1j * center.imag if nearby.multiplicities.sum() > 1 and abs(center.real) < 0.1 * abs(end - start) else None


def _located(
    solver: SnapshotSolver, paths: Paths, values: Floats, i: NDArray[np.intp]
) -> tuple[Floats, Complexes, str]:
    """The value and the root at the change of sign after each point ``i``, by the Illinois form of regula falsi."""
    start, end, origin, length = (
        paths.discs.centers[i],
        paths.discs.centers[i + 1],
        values[i],
        values[i + 1] - values[i],
    )
    chord = end - start
    first, last = (paths.velocities[k] * length for k in (i, i + 1))
    first, last = (np.where(np.abs(move - chord) < np.abs(chord), move, chord) for move in (first, last))
    # The newest point is (p, z); the other end of the bracket is (q, x).
    p, z, q, x = values[i + 1], end.copy(), origin.copy(), start.real.copy()
    active = np.arange(len(i))
    for round_number in range(200):
        if not len(active) or (round_number and out_of_time()):
            break
        n = active
        share = z.real[n] / (z.real[n] - x[n]) if round_number < 8 or round_number % 2 else 0.5
        value = p[n] + (q[n] - p[n]) * share
        root = solver.polished(value, hermite(start[n], first[n], end[n], last[n], (value - origin[n]) / length[n]))
        flipped = (root.real > 0) != (z.real[n] > 0)
        moved = np.abs(value - p[n])
        q[n], x[n] = np.where(flipped, p[n], q[n]), np.where(flipped, z.real[n], x[n] / 2)
        p[n], z[n] = value, root
        active = n[(moved > 1e-14 * np.abs(value) + 1e-15 * length[n]) & (np.abs(root.real) > 1e-16 * np.abs(root))]
    return p, z, "the time or the work ran out before every crossing was located" if len(active) else ""
