"""The number of roots in a box at each of many parameter values, by the argument principle."""

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.roots.winding import Edges, clearance
from qpspec.kernel.subdivision import Pieces, refine
from qpspec.kernel.taylor import Floats, U
from qpspec.studies.sampled_sums import SampledSum

_ORDER = 3
_DEEPEST = 9
_FIRST_PARTS = 6
_PIECES_PER_ROOT = 60
_CHEAP_PIECES = 600  # up to about this many, the number of NumPy calls is the cost, so pieces are cut finer


def sampled_counts(factor: SampledSum, boxes: Floats, halved: NDArray[np.bool_], roots: int) -> NDArray[np.intp]:
    """For each value its count in the box ``(left, right, bottom, top)``, or -1 if that is not readily proved.

    On each piece of the boundary, ``g = h exp(rho s)`` is enclosed, where ``rho`` is the delay of the largest term.
    Where that term rules, ``g`` hardly turns, so the pieces can be long. If `clearance` accepts the piece, ``arg h``
    stays within 90 degrees of ``arg a_0 - rho Im s``, which is the phase that `Edges` adds up.
    """
    edges = Edges(boxes.tolist(), halved.tolist())

    def judge(pieces: Pieces, depth: int) -> NDArray[np.intp]:
        owners, (discs, vertical) = edges.owner[pieces.tag], edges.discs(pieces)
        heights, radii = discs.centers.imag, discs.radii
        rho = factor.ruling_delay(owners, discs.centers)
        g = factor.enclose(owners, discs, radii * ~vertical, _ORDER, rho)
        phase_rounding = 32 * U * np.abs(rho) * (np.abs(heights) + radii)
        clear = clearance(g, vertical) > phase_rounding * np.abs(g.coefs).sum(axis=0)
        phase = np.angle(g.coefs[0])
        edges.accept(pieces, clear, *(phase - rho * np.where(vertical, y, heights) for y in (pieces.low, pieces.high)))
        edges.failed[owners[~clear & (depth >= _DEEPEST)]] = True
        # Within a few cuts of the length on which the delays' series hold, go straight there.
        turning = radii * factor.longest_delay[owners] / 0.7
        cuts = np.where((turning > 1) & (turning < 24), np.ceil(turning), 4).astype(np.intp)
        cuts = cuts.clip(min(_CHEAP_PIECES // (1 + int(np.count_nonzero(~clear))), 16))
        return np.where(clear | edges.failed[owners], 0, cuts)

    first = Pieces.between(edges.low, edges.high).split(np.full(len(edges.low), _FIRST_PARTS))
    budget = _PIECES_PER_ROOT * (roots + 20 * len(boxes)) + _DEEPEST * _CHEAP_PIECES
    edges.failed[edges.owner[refine(first, judge, budget).tag]] = True
    return np.array([-1 if count is None else count for count in edges.counts()], dtype=np.intp)
