"""The roots of a function with cuts in a rectangle, patch by patch and branch by branch."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

from qpspec._support.display import complex_text
from qpspec.functions.analytic.function import PartFunction
from qpspec.functions.analytic.patches import on_principal_branch, patches
from qpspec.kernel.proof import Proof, all_of
from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.completeness import Solved
from qpspec.kernel.roots.discs import PLANE, Rectangle, RootDiscs, joined, merged, overlapping_pairs
from qpspec.kernel.roots.winding import OverBudget
from qpspec.search.roots.rectangles import region_roots


class Found(NamedTuple):
    """If ``proof`` has no gap, ``discs`` hold every root of the area that is not in one of ``undecided``."""

    discs: RootDiscs
    proof: Proof
    undecided: list[Rectangle]


def patched_roots(part: Any, area: Rectangle, tol: float) -> Found:
    """Patches overlap, so a root belongs to the first in which it was searched for on all branches."""
    if isinstance(part, Function):
        solved = region_roots(part, area, tol)
        return Found(solved.discs, solved.proof, [])
    whole = PartFunction(part)
    order = whole.at_origin[0] if whole.vanishes_at_branch_point and whole.at_origin else Fraction(0)
    listed, undecided = patches(part, area, order)
    searched: list[Rectangle] = []
    kept, proofs, unsure = [RootDiscs.single(0, 0.0, math.ceil(order))] * bool(order), [whole.proof], []
    for patch in listed:
        functions = (PartFunction(part, sides).steered(patch.area) for sides in patch.branches)
        branches = [region_roots(function, patch.area, tol, room=patch.room) for function in functions]
        complete = patch.widened
        for solved in branches:
            complete = complete.intersection(solved.complete)
        for sides, solved in zip(patch.branches, branches, strict=True):
            is_new = solved.discs.inside(complete)
            for earlier in searched:
                is_new &= ~solved.discs.inside(earlier)
            discs = solved.discs.select(is_new)
            is_own, is_foreign = on_principal_branch(discs, sides)
            kept.append(discs.select(is_own))
            # A root on the cut belongs to its upper side.
            unsure.append(discs.select(~(is_own | is_foreign) & discs.touching(area)))
            kept += unsure[-1:] * (min(sides.values(), default=1) > 0)
            proofs.append(solved.proof)
        searched.append(complete)
    discs, on_cut = joined(kept), joined(unsure)
    proof = all_of(proofs).requiring(not len(overlapping_pairs(discs)), "a root lies where two patches meet")
    for z in on_cut.centers[:1].tolist():
        proof = proof.with_gap(
            f"the root at {complex_text(complex(z.real, round(z.imag, 12)))} cannot be told from a cut"
        )
    return Found(merged(discs), proof, undecided)


def roots_beside_branch_point(function: Function, x: float, tol: float) -> Solved:
    """Those right of ``x`` and next to it, where the line cannot be moved to the left."""
    radius = function.tail_radius(x)
    if radius is None or not isinstance(function, PartFunction):
        raise OverBudget
    found = patched_roots(function.part, Rectangle(x, max(x, radius), -radius, radius), tol)
    proof = found.proof.requiring(not found.undecided, "a root may lie too near the branch point to decide")
    return Solved(found.discs, PLANE._replace(left=x), proof)
