"""Which root of one step becomes which root of the next, and whether the step is short enough to tell."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.studies.locus.snapshots import Snapshot

_MISS = 0.1  # the predictions from both ends must meet within this share of the distance to the next root
_APPROACH = 0.7  # the vector between two roots may change by this share of its length
_BEND = 1e-3  # a branch may leave its chord by this share of the region's size
_COLLISION = 2e-3  # a collision is cut down to this share of the region's shorter side
_MOST_PAIRS = 100_000


class Link(NamedTuple):
    """``targets[i]`` is the index at the later step of root ``i``, or -1.

    ``settled`` says that every root that matters is linked, and ``is_final`` that the step needs no cutting.
    """

    targets: NDArray[np.intp]
    settled: bool
    is_final: bool


class _End(NamedTuple):
    """The roots at one end of many steps."""

    z: Complexes
    move: Complexes  # velocity times the step's length; 0 where that is unknown
    known: NDArray[np.bool_]
    radii: Floats
    multiplicities: NDArray[np.int64]
    owner: NDArray[np.intp]
    starts: NDArray[np.intp]

    @classmethod
    def of(cls, steps: Sequence[Snapshot], lengths: Floats) -> "_End":
        z, radii, multiplicities = (np.concatenate(column) for column in zip(*(s.discs for s in steps), strict=True))
        counts = [len(step.velocities) for step in steps]
        owner = np.repeat(np.arange(len(steps)), counts)
        move = np.concatenate([step.velocities for step in steps]) * lengths[owner]
        known = np.isfinite(move)
        return cls(z, np.where(known, move, 0), known, radii, multiplicities, owner, np.cumsum([0, *counts]))

    def matters(self, region: Rectangle) -> NDArray[np.bool_]:
        """In the region, or able to reach it within the step."""
        across, along = np.abs(self.move.real), np.abs(self.move.imag)
        x, y, slack = self.z.real, self.z.imag, 0.2 * (across + along) + 2 * self.radii
        return np.asarray(
            (np.maximum(region.left - x, x - region.right) <= across + slack)
            & (np.maximum(region.bottom - y, y - region.top) <= along + slack)
        )


def hermite(start: Any, start_move: Any, end: Any, end_move: Any, t: Any) -> Any:
    """The cubic with these values and slopes at ``t = 0`` and ``t = 1``."""
    chord = end - start
    return start + t * (chord + (1 - t) * ((1 - t) * (start_move - chord) - t * (end_move - chord)))


def link(pairs: Sequence[tuple[Snapshot, Snapshot]], region: Rectangle, size: float) -> list[Link]:
    """For each pair of neighbouring steps, their link.

    Each root is moved along its tangent to the middle of the step, from both ends. Two roots are linked if they meet
    there, much closer than any other root comes, and if no other root passes close on the way. A step is settled once
    every root that matters to the region is linked by a nearly straight path that cannot have turned at the axis.
    """
    lengths = np.array([after.value - before.value for before, after in pairs])
    a, b = (_End.of(steps, lengths) for steps in zip(*pairs, strict=True))
    targets, fine = np.full(len(a.z), -1), np.zeros(len(a.z), dtype=bool)
    if len(a.z) and len(b.z):
        j, linked, gap = _meetings(a, b, size)
        linked &= _keep_apart(a, b, j, linked, gap, size)
        targets[linked] = j[linked]
        fine = linked & _is_resolved(a, b, j, region, size)
    reached = np.zeros(len(b.z), dtype=bool)
    reached[targets[fine]] = True
    open_a, open_b = a.matters(region) & ~fine, b.matters(region) & ~reached
    counts_a, counts_b = (np.bincount(end.owner[own], minlength=len(pairs)) for end, own in ((a, open_a), (b, open_b)))
    targets = np.where(targets < 0, -1, targets - b.starts[a.owner])
    links = []
    for i, (before, after) in enumerate(pairs):
        here, there = slice(*a.starts[i : i + 2]), slice(*b.starts[i : i + 2])
        settled = not (counts_a[i] or counts_b[i])
        collides = 0 < counts_a[i] <= 2 and before.is_real and after.is_real and 0 < counts_b[i] <= 2
        collides = collides and _is_collision(a.z[here], open_a[here], b.z[there], open_b[there], region)
        links.append(Link(targets[here], settled, settled or collides))
    return links


def _is_collision(start: Complexes, open_start: Any, end: Complexes, open_end: Any, region: Rectangle) -> bool:
    """Whether all that is open are two real roots that become a conjugate pair, or the reverse, alone in a small spot.

    They must have met, so either may continue as either, and no shorter step would tell more.
    """
    points = np.append(start[open_start], end[open_end])
    center = points.real.mean()
    spread = np.abs(points - center).max()
    if spread > min(0.05 * abs(center), _COLLISION * min(region.right - region.left, region.top - region.bottom)):
        return False
    near = [z[np.abs(z - center) < 10 * spread] for z in (start, end)]
    return [len(z) for z in near] == [2, 2] and sorted(np.count_nonzero(z.imag) for z in near) == [0, 2]


def _meetings(a: _End, b: _End, size: float) -> tuple[NDArray[np.intp], NDArray[np.bool_], Floats]:
    """For each root of ``a``: its candidate in ``b``, whether they meet, and the distance to the next candidate."""
    j, miss, gap = _nearest_two(a.z + a.move / 2, a.owner, b.z - b.move / 2, b.owner, size)
    linked = (miss <= _MISS * gap) & (a.multiplicities == b.multiplicities[j])
    noise = 1e-9 * size + 1e5 * (a.radii + b.radii[j])
    linked &= (miss <= 0.2 * np.abs(b.z[j] - a.z) + 1e-3 * gap + noise) | ~(a.known & b.known[j])
    linked &= np.bincount(j[linked], minlength=len(b.z))[j] == 1
    return j, linked, gap


def _nearest_two(
    points: Complexes, owners: NDArray[np.intp], others: Complexes, other_owners: NDArray[np.intp], size: float
) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Among the ``others`` of the same step: the nearest, its distance, and that of the next, at most ``size``.

    Along a root chain the neighbours by height are the nearest. A tree is built only for the steps where they are not.
    """
    from scipy.spatial import KDTree

    far = 8 * size  # each step has a layer of its own
    middle = np.median(others.imag[:: 1 + len(others) // 1000])
    height, heights = (
        (z.imag - middle).clip(-far / 4, far / 4) + own * far for z, own in ((points, owners), (others, other_owners))
    )
    order = np.argsort(heights, kind="stable")
    place = np.searchsorted(heights[order], height)
    # In this order each step is followed by three points at infinity, and the first is preceded by three.
    padded = np.full(len(others) + 3 * (max(owners[-1], other_owners[-1]) + 2), complex(np.inf, np.inf))
    padded[np.arange(len(others)) + 3 * (other_owners + 1)] = others[order]
    first = place + 3 * owners
    best, miss, gap = np.ones_like(first), np.abs(padded[first + 1] - points), np.full(len(points), size)
    for k in (2, 3, 4):
        distance = np.abs(padded[first + k] - points)
        best[distance < miss] = k
        miss, gap = np.minimum(miss, distance), np.minimum(gap, np.maximum(miss, distance))
    j = order.take(place + best - 3, mode="clip")
    beyond = np.minimum(*(np.abs(padded.imag[first + k] - points.imag) for k in (0, 5)))
    unsure = np.flatnonzero(~(gap <= beyond) | (np.abs(points.imag - middle) > far / 8))
    if len(unsure) and len(pool := np.flatnonzero(np.isin(other_owners, owners[unsure]))):
        tree = KDTree(np.column_stack([others.real, others.imag, other_owners * far])[pool], balanced_tree=False)
        asked = np.column_stack([points.real, points.imag, owners * far])[unsure]
        distances, found = tree.query(asked, k=2, distance_upper_bound=size)
        j[unsure] = pool[np.minimum(found[:, 0], len(pool) - 1)]
        miss[unsure], gap[unsure] = distances[:, 0], np.minimum(distances[:, 1], size)
    return j, miss, gap


def _keep_apart(
    a: _End, b: _End, j: NDArray[np.intp], linked: NDArray[np.bool_], gap: Floats, size: float
) -> NDArray[np.bool_]:
    """Whether each root stays clear of all others. Two that veer away at the last moment look like two that cross.

    Only relative motion counts, so roots that travel together need no short steps.
    """
    chord = np.where(linked, b.z[j] - a.z, a.move)
    last = np.where(linked, b.move[j], a.move)
    travel = np.maximum(np.abs(chord), np.maximum(np.abs(a.move), np.abs(last)))
    apart = np.ones(len(a.z), dtype=bool)
    if not len(crowded := np.flatnonzero(linked & (travel > 0.25 * gap))):
        return apart
    # Only a root within five times the larger travel can come too close. Those are found by height, step by step.
    height = a.z.imag + a.owner * (4 * np.ptp(a.z.imag) + size)
    order, reach = np.argsort(height, kind="stable"), 5 * travel[crowded]
    window = np.minimum(reach, np.ptp(a.z.imag)) + 1e-9 * size
    first, stop = (np.searchsorted(height[order], height[crowded] + side * window) for side in (-1, 1))
    counts = stop - first
    for block in np.array_split(np.arange(len(crowded)), 1 + counts.sum() // _MOST_PAIRS):
        own = counts[block]
        i = np.repeat(crowded[block], own)
        k = order[np.arange(len(i)) + np.repeat(first[block] - (np.cumsum(own) - own), own)]
        between, change = a.z[i] - a.z[k], chord[i] - chord[k]
        room = np.minimum(np.abs(between), np.abs(between + change))
        speed = np.maximum(np.abs(a.move[i] - a.move[k]), np.abs(last[i] - last[k])) * (a.known[i] & a.known[k])
        close = (np.abs(change) > _APPROACH * room) | (speed > room)
        apart[i[close]] = apart[k[close]] = False
    return apart


def _is_resolved(a: _End, b: _End, j: NDArray[np.intp], region: Rectangle, size: float) -> NDArray[np.bool_]:
    """Nearly straight, with no tangent over the axis unless the root crosses, and no unseen visit to the region."""
    start, end, first, last = a.z, b.z[j], a.move, b.move[j]
    resolved = np.abs(last - first) <= 8 * _BEND * size
    noise = 1e5 * (a.radii + b.radii[j]) + 1e-40 * size  # a root at the origin has no radius, but a noisy velocity
    side = np.sign(start.real + end.real)
    overshoot = np.minimum(side * (start + first).real, side * (end - last).real) < -noise
    crosses = (start.real * end.real < 0) | (np.minimum(np.abs(start.real), np.abs(end.real)) <= noise)
    wiggles = np.minimum(first.real / (end - start).real, last.real / (end - start).real)
    steepest = np.maximum(np.abs(first.real), np.abs(last.real))
    wiggles = (steepest > noise) & ((wiggles < 0) | (steepest > 2.5 * np.abs((end - start).real)))
    resolved &= ~np.where(crosses, wiggles, overshoot)
    outside = np.flatnonzero(~region.contains(start, -a.radii) & ~region.contains(end, -b.radii[j]))
    path = hermite(start[outside], first[outside], end[outside], last[outside], np.linspace(0.1, 0.9, 9)[:, None])
    resolved[outside] &= ~region.contains(path, noise[outside]).any(axis=0)
    return np.asarray(resolved)
