"""Characteristic roots of a `DelaySystem`."""

import math
from dataclasses import replace

import numpy as np

from qpspec._support.errors import InfiniteSpectrumError, warn_uncertified
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.result import Spectrum
from qpspec.analysis.roots.spectra import DEFAULT_COUNT, holding_first, rightmost_first, scalar_roots
from qpspec.functions.matrices.determinant import exact_system
from qpspec.kernel.roots.discs import PLANE, Box
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.pencil import Pencil
from qpspec.search.matrices.half_planes import LargePencil

TOO_LARGE = "the system is too large for a proof"
CROSS_CHECKED = f"{TOO_LARGE}; the number of roots agrees with the determinant's winding number"


def system_roots(system: DelaySystem, query: Query) -> Spectrum:
    """Proved from the exact determinant where that is affordable, and otherwise cross-checked in floating point."""
    exact = exact_system(system)
    spectrum = scalar_roots(exact.determinant, query) if exact else estimated_roots(system._pencil, query)
    return replace(spectrum, model=system)


def estimated_roots(pencil: Pencil, query: Query) -> Spectrum:
    """The roots of a large pencil, with a warning."""
    with np.errstate(all="ignore"):
        large = LargePencil(pencil)
        if query.region is not None:
            solved = large.region(asked := Box(*query.region))
        elif query.right_of is not None:
            solved, asked = large.half_plane(query.right_of), PLANE._replace(left=query.right_of)
        else:
            wanted = query.count or (DEFAULT_COUNT if len(pencil.delays) > 1 else pencil.size)
            solved = large.rightmost(wanted)
            solved = solved._replace(discs=solved.discs.select(solved.discs.touching(solved.complete)))
            found, chain = solved.discs.multiplicities.sum(), large.difference.abscissa
            if query.count and found < wanted and chain > -math.inf and not solved.doubt:
                raise InfiniteSpectrumError(
                    f"the {wanted} rightmost roots cannot be named: {found} lie right of {solved.complete.left:.6g}, "
                    f"and infinitely many gather on a neutral chain at Re s = {chain:.6g}; give a region"
                )
            asked = holding_first(solved, wanted)
    reason = f"{TOO_LARGE}, and {solved.doubt}" if solved.doubt else CROSS_CHECKED
    warn_uncertified(reason)
    discs = rightmost_first(solved.discs.select(solved.discs.touching(asked)))
    return Spectrum(
        roots=discs.centers,
        multiplicities=discs.multiplicities,
        radii=discs.radii,
        certified=False,
        reason=reason,
        region=query.region,
        right_of=asked.left if query.region is None and asked.left > -math.inf else None,
    )
