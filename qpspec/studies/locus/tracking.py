"""Following roots over a range: cut every step that is not settled, then join the links into paths."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec._support.progress import Progress
from qpspec.kernel.roots.discs import RootDiscs
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.studies.locus.linking import Link, hermite, link
from qpspec.studies.locus.snapshots import Request, Snapshot, SnapshotSolver

_MOST_STEPS = 50_000
_MOST_POINTS = 5_000_000
_BATCH_POINTS = 100_000
_MOST_COLLIDING = 8
_FINEST = 1e-10


class Track(NamedTuple):
    """Steps by increasing value, the link after each but the last, and why the work stopped early if it did."""

    steps: list[Snapshot]
    links: list[Link]
    doubt: str


class Paths(NamedTuple):
    """Every root of every step, once per multiplicity, sorted by path and then by step."""

    label: NDArray[np.intp]
    step: NDArray[np.intp]
    discs: RootDiscs
    velocities: Complexes


class _Gap(NamedTuple):
    before: Snapshot
    after: Snapshot
    link: Link
    required: Floats  # values that must still be solved in between


def track(solver: SnapshotSolver, required: Floats, progress: Progress) -> Track:
    """Solve at the increasing values ``required``, and in between until every step is settled or at its shortest.

    Steps are cut level by level, so that each level's new values, with guesses from both sides, form one batch.
    """
    low, high = float(required[0]), float(required[-1])
    first, last = (solver.solve_one(Request(value, (high - low) / len(required))) for value in (low, high))
    gaps, done = _linked(solver, [(first, last, required[1:-1])]), []
    doubt, points = "", 0
    while gaps:
        work = []
        for gap in gaps:
            if doubt or not (len(gap.required) or _needs_cutting(gap, high - low)):
                done.append(gap)
                progress.advance(100 * (gap.after.value - gap.before.value) / (high - low))
            else:
                work.append(gap)
        gaps = []
        size = max(1, _BATCH_POINTS // max([1, *(len(gap.before.velocities) for gap in work)]))
        for start in range(0, len(work), size):
            gaps += _cut(solver, work[start : start + size])
        points += sum(len(gap.before.velocities) for gap in work)
        if work and out_of_time():
            doubt = "the time budget ran out before every branch was followed"
        elif len(done) + len(gaps) > _MOST_STEPS + len(required) or points > _MOST_POINTS:
            doubt = "the branches need too many steps; take a smaller region or range"
    done.sort(key=lambda gap: gap.before.value)
    return Track([*(gap.before for gap in done), last], [gap.link for gap in done], doubt)


def is_divisible(before: float, after: float, span: float) -> bool:
    """Whether the step between these values is longer than the shortest that a range of length ``span`` may have."""
    size = max(abs(before), abs(after))
    return after - before > max(_FINEST * min(span, max(size, 1e-4 * span)), 1e-12 * size)


def _needs_cutting(gap: _Gap, span: float) -> bool:
    """Roots that a step lacks could never be linked, so a step in doubt is left alone."""
    is_open = not gap.link.is_final and bool(gap.before.proof and gap.after.proof)
    return is_open and is_divisible(gap.before.value, gap.after.value, span)


def _linked(solver: SnapshotSolver, spans: Sequence[tuple[Snapshot, Snapshot, Floats]]) -> list[_Gap]:
    links = link([(before, after) for before, after, _ in spans], solver.region, solver.size)
    return [_Gap(before, after, own, required) for (before, after, required), own in zip(spans, links, strict=True)]


def _cut(solver: SnapshotSolver, gaps: Sequence[_Gap]) -> list[_Gap]:
    """A value that the batch fails on waits for better guesses, unless its gap would then not be cut at all."""
    requests = [_requests(gap, _cut_values(gap, solver.parts)) for gap in gaps]
    solved = iter(solver.solve([request for own in requests for request in own]))
    spans = []
    for gap, own in zip(gaps, requests, strict=True):
        inner = [step for _ in own if (step := next(solved))]
        if not inner and not out_of_time():
            inner = [solver.solve_one(own[len(own) // 2])]
        steps = [gap.before, *inner, gap.after]
        values = [step.value for step in steps]
        starts, stops = np.searchsorted(gap.required, values, "right"), np.searchsorted(gap.required, values)
        spans += [(*pair, gap.required[i:k]) for pair, i, k in zip(pairwise(steps), starts, stops[1:], strict=False)]
    return _linked(solver, spans)


def _cut_values(gap: _Gap, parts: int) -> list[float]:
    """Evenly spaced values, from the required ones if there are any. A batch takes all once the guesses are good."""
    required, shares = gap.required, np.arange(1, parts) / parts
    if not len(required):
        return list((gap.before.value + (gap.after.value - gap.before.value) * shares).tolist())
    if not (gap.link.settled and parts > 2):
        required = required[np.unique((len(required) * shares).astype(np.intp))]
    return list(required.tolist())


def _requests(gap: _Gap, values: Sequence[float]) -> list[Request]:
    """Linked roots are interpolated; the others are moved along their tangents from either end."""
    before, after, targets = gap.before, gap.after, gap.link.targets
    length = after.value - before.value
    t = (np.array(values)[:, None] - before.value) / length
    first, last = (np.where(np.isfinite(step.velocities), step.velocities, 0) * length for step in (before, after))
    start, end, linked = before.discs.centers, after.discs.centers, targets >= 0
    guesses = start + t * first
    j = targets[linked]
    guesses[:, linked] = hermite(start[linked], first[linked], end[j], last[j], t)
    if len(j) < len(end):
        guesses = np.hstack([guesses, np.delete(end - (1 - t) * last, j, axis=1)])
    if 2 <= len(start) - len(j) == len(end) - len(j) <= _MOST_COLLIDING:
        guesses = np.hstack([guesses, _colliding_guesses(start[~linked], np.delete(end, j), t[:, 0])])
    return [Request(value, length / (len(values) + 1), row) for value, row in zip(values, guesses, strict=True)]


def _colliding_guesses(start: Complexes, end: Complexes, shares: Floats) -> Complexes:
    """Roots are not smooth through a collision, but the coefficients of their polynomial are."""
    center, size = start.mean().real, np.abs(np.append(start, end) - start.mean().real).max() or 1.0
    first, last = (np.poly((z - center) / size) for z in (start, end))
    companions = np.tile(np.eye(len(start), k=-1, dtype=np.result_type(first, last)), (len(shares), 1, 1))
    companions[:, 0] = -(first + shares[:, None] * (last - first))[:, 1:]
    return np.asarray(np.linalg.eigvals(companions) * size + center)


def paths(found: Track, size: float) -> Paths:
    """The links joined. A multiple root lies on as many paths as its multiplicity."""
    z, radii, multiplicities, velocities = (
        np.concatenate(column) for column in zip(*((*step.discs, step.velocities) for step in found.steps), strict=True)
    )
    # Each root has a copy for each of its multiplicity. From here on, positions are among the copies of all steps.
    index, first_copy = np.repeat(np.arange(len(z)), multiplicities), np.append(0, np.cumsum(multiplicities))
    offsets = np.cumsum([0, *(len(step.velocities) for step in found.steps)])
    starts = first_copy[offsets].tolist()
    steps = np.repeat(np.arange(len(found.steps)), np.diff(starts))
    targets = np.concatenate([*(own.targets for own in found.links), np.full(offsets[-1] - offsets[-2], -1)])[index]
    linked, sources = np.flatnonzero(targets >= 0), np.full(len(index), -1)
    sources[first_copy[targets[linked] + offsets[steps[linked] + 1]] + linked - first_copy[index[linked]]] = linked
    label, carried = np.arange(len(index)), velocities[index]
    has_unknown = np.bincount(steps[np.isnan(carried)], minlength=len(found.steps)).tolist()
    for i, own in enumerate(found.links):
        here, there = slice(*starts[i : i + 2]), slice(*starts[i + 1 : i + 3])
        if not own.settled:
            length = found.steps[i + 1].value - found.steps[i].value
            local = np.maximum(sources[there] - here.start, -1)
            start, end = z[index[here]], z[index[there]]
            _join_colliding(start, carried[here] * length, end, carried[there] * length, local, size)
            sources[there] = np.where(local < 0, -1, local + here.start)
        old = sources[there] >= 0
        np.copyto(label[there], label[sources[there]], where=old)
        if has_unknown[i + 1]:
            # Within a multiple root a path keeps the velocity that it came with, and so leaves the way it was going.
            np.copyto(carried[there], carried[sources[there]], where=old & np.isnan(carried[there]))
    label = (np.cumsum(sources < 0) - 1)[label]
    order = np.argsort(label.astype(np.min_scalar_type(label.max(initial=0))), kind="stable")  # a radix sort, if short
    index = index[order]
    return Paths(label[order], steps[order], RootDiscs(z, radii, multiplicities).select(index), velocities[index])


def _join_colliding(
    start: Complexes, first: Complexes, end: Complexes, last: Complexes, sources: NDArray[np.intp], size: float
) -> None:
    """Over a step that cannot be cut further, pair the roots left over so that place and direction change least."""
    from scipy.optimize import linear_sum_assignment

    rows, columns = np.setdiff1d(np.arange(len(start)), sources), np.flatnonzero(sources < 0)
    chord = end[columns] - start[rows, None]
    near = np.abs(chord) < 0.1 * size
    cost = np.abs(chord - np.nan_to_num(first[rows, None])) ** 2
    cost += np.nan_to_num(np.abs(last[columns] - first[rows, None]) ** 2)
    cost = np.minimum(cost / size**2, 1)
    i, k = linear_sum_assignment(np.where(near, cost, 4 * cost[near].sum() + 1e-300))
    sources[columns[k[near[i, k]]]] = rows[i[near[i, k]]]
