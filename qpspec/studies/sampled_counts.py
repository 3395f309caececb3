"""The number of roots in a box at each of many parameter values, by the argument principle."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.enclosures.subdivision import Pieces, refine
from qpspec.enclosures.taylor import Discs, Floats, U
from qpspec.spectrum.counting import clearance
from qpspec.studies.sampled_sums import SampledSum

_ORDER = 3
_DEEPEST = 9
_FIRST_PARTS = 6
_PIECES_PER_ROOT = 60


def sampled_counts(factor: SampledSum, boxes: Floats, halved: NDArray[np.bool_], roots: int) -> NDArray[np.intp]:
    """For each value its count in the box ``(left, right, bottom, top)``, or -1 if that is not readily proved.

    On each piece of the boundary, ``g = h exp(rho s)`` is enclosed, where ``rho`` is the delay of the largest term.
    Where that term rules, ``g`` hardly turns, so the pieces can be long. If `clearance` accepts the piece, ``arg h``
    stays within 90 degrees of ``arg a_0 - rho Im s``. Neighbours share a point, so their phases there differ by less
    than half a turn: the principal differences and the known turning along the pieces add up to the winding exactly.
    Of a ``halved`` box, which is symmetric for a real factor, the upper half is enough.
    """
    left, right, bottom, top = boxes.T
    bottom = np.where(halved, 0.0, bottom)
    # Edge 4*i + k of box i: bottom, right, top and left, anticlockwise.
    low, high, level = (
        np.column_stack(sides).ravel()
        for sides in ((left, bottom, left, bottom), (right, top, right, top), (bottom, right, top, left))
    )
    failed = np.zeros(len(boxes), dtype=bool)
    accepted: list[tuple[Any, ...]] = []

    def judge(pieces: Pieces, depth: int) -> NDArray[np.intp]:
        middles, radii = pieces.middles_and_radii()
        owners, vertical, at = pieces.tag // 4, pieces.tag % 2 == 1, level[pieces.tag]
        centers = np.where(vertical, at + 1j * middles, middles + 1j * at)
        rho = factor.ruling_delay(owners, centers)
        discs = Discs(centers, radii, np.where(vertical, at, pieces.low))
        g = factor.enclose(owners, discs, radii * ~vertical, _ORDER, rho)
        phase_rounding = 32 * U * np.abs(rho) * (np.abs(centers.imag) + radii)
        clear = clearance(g, vertical) > phase_rounding * np.abs(g.coefs).sum(axis=0)
        ends = [np.angle(g.coefs[0]) - rho * np.where(vertical, end, at) for end in (pieces.low, pieces.high)]
        accepted.append((pieces.tag[clear], middles[clear], ends[0][clear], ends[1][clear]))
        failed[owners[~clear & (depth >= _DEEPEST)]] = True
        # Within a few cuts of the length on which the delays' series hold, go straight there.
        turning = radii * factor.longest_delay[owners] / 0.7
        cuts = np.where((turning > 1) & (turning < 24), np.ceil(turning), 4).astype(np.intp)
        return np.where(clear | failed[owners], 0, cuts)

    parts = np.full((len(boxes), 4), _FIRST_PARTS)
    parts[halved, 0] = 0
    budget = _PIECES_PER_ROOT * (roots + 20 * len(boxes))
    failed[refine(Pieces.between(low, high).split(parts.ravel()), judge, budget).tag // 4] = True
    return np.where(failed, -1, _windings(accepted, halved) if accepted else -1)


def _windings(accepted: list[tuple[Any, ...]], halved: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Each jump of the phase between neighbours is a whole number of turns, and less than half a turn more."""
    tags, positions, at_low, at_high = (np.concatenate(column) for column in zip(*accepted, strict=True))
    forward = tags % 4 < 2
    order = np.lexsort((np.where(forward, positions, -positions), tags))
    start, end = (np.where(forward, a, b)[order] / (2 * math.pi) for a, b in ((at_low, at_high), (at_high, at_low)))
    owners = tags[order] // 4
    jumps = np.rint(start[1:] - end[:-1]) * (owners[1:] == owners[:-1])
    turns = -np.bincount(owners[1:], jumps, len(halved))
    first, last = np.zeros((2, len(halved)))
    seen, index, pieces = np.unique(owners, return_index=True, return_counts=True)
    first[seen], last[seen] = start[index], end[index + pieces - 1]
    # A half contour starts and ends at real values.
    counts = np.where(halved, 2 * turns + np.rint(2 * last) - np.rint(2 * first), turns - np.rint(first - last))
    return counts.astype(np.intp)
