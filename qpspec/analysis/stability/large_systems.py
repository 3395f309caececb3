"""Estimates of the stability and the spectral abscissa of a system that is too large for a proof."""

import math

import numpy as np

from qpspec._support.display import complex_text
from qpspec._support.errors import LimitError
from qpspec.analysis.bounded import Bounded
from qpspec.analysis.stability.result import CANNOT_BE_TOLD, Stability, Verdict, line_text
from qpspec.functions.modes import TOO_LARGE
from qpspec.kernel.intervals import Bounds, largest
from qpspec.kernel.proof import unproved
from qpspec.kernel.roots.discs import PLANE
from qpspec.models.state_space.pencil import Pencil
from qpspec.search.matrices.half_planes import LargePencil


def _fragile(limit: float) -> str:
    return f"an arbitrarily small change of the delays moves infinitely many roots up to Re s = {limit:.6g}"


def estimated_stability(pencil: Pencil, decay_rate: float, strong: bool) -> Stability:
    large, x = LargePencil(pencil), 0.0 - decay_rate
    chain, one_delay, line = large.difference.abscissa, len(large.difference.delays) == 1, line_text(x)

    def result(verdict: Verdict, reason: str, right: float = 0, witness: complex | None = None) -> Stability:
        return Stability(
            verdict=verdict,
            unstable_roots=right,
            proof=unproved(reason),
            witness=witness,
            decay_rate=decay_rate,
        )

    if abs(chain - x) < CANNOT_BE_TOLD * large.unit:
        return result("marginal", f"a neutral chain cannot be told from {line} ({TOO_LARGE})")
    if chain > x and one_delay:
        reason = f"a neutral chain of infinitely many roots tends to Re s = {chain:.6g}, right of {line}"
        return result("unstable", f"{reason} ({TOO_LARGE})", math.inf)
    if chain > x:
        return result("unstable" if strong else "undecided", f"{_fragile(chain)} ({TOO_LARGE})")
    try:
        solved = large.half_plane(x)
    except LimitError as error:
        return result("undecided", str(error))
    discs, doubt, basis = solved.discs, not large.is_cross_checked(solved), solved.proof.reason
    half_plane = PLANE._replace(left=x)
    right, on_line = discs.inside(half_plane), discs.touching(half_plane) & ~discs.inside(half_plane)
    if right.any():
        count = int(discs.multiplicities @ right)
        root = complex(discs.centers[np.lexsort((discs.centers.imag, discs.centers.real))[-1]])
        reason = f"{'at least ' * bool(doubt or on_line.any())}{count} root{'s lie' if count > 1 else ' lies'}"
        return result(
            "unstable", f"{reason} right of {line}; the rightmost is {complex_text(root)} ({basis})", count, root
        )
    if doubt:
        return result("undecided", basis)
    if on_line.any():
        root_text = complex_text(discs.centers[on_line][0])
        return result("marginal", f"the root at {root_text} cannot be told from {line} ({basis})")
    return result("stable", f"every root lies left of {line} ({basis})")


def estimated_abscissa(pencil: Pencil, strong: bool) -> Bounded:
    large = LargePencil(pencil)
    solved, chain = large.rightmost(1), large.difference.abscissa
    attained = strong or len(large.difference.delays) == 1
    rest = Bounds(chain if attained else -math.inf, chain, max(chain, solved.complete.left))
    lower, value, upper = largest([solved.discs.abscissa, rest])
    return Bounded(
        value=value, lower=lower, upper=upper if large.is_cross_checked(solved) else math.inf, proof=solved.proof
    )
