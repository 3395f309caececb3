"""Characteristic roots and transmission zeros of a `DelaySystem`."""

import math
from dataclasses import replace

import numpy as np

from qpspec.errors import InfiniteSpectrumError, InputError, warn_uncertified
from qpspec.models.delay_system import DelaySystem
from qpspec.models.descriptor import has_full_row_rank
from qpspec.models.pencil import Pencil
from qpspec.spectrum.discs import PLANE, Box
from qpspec.spectrum.query import Query
from qpspec.spectrum.result import Spectrum
from qpspec.spectrum.scalar import DEFAULT_COUNT, holding_first, rightmost_first, scalar_roots
from qpspec.spectrum.system_difference import exact_system

TOO_LARGE = "the system is too large for a proof"
CROSS_CHECKED = f"{TOO_LARGE}; the number of roots agrees with the determinant's winding number"


def system_roots(system: DelaySystem, query: Query) -> Spectrum:
    """Proved from the exact determinant where that is affordable, and otherwise cross-checked in floating point."""
    exact = exact_system(system)
    spectrum = scalar_roots(exact.determinant, query) if exact else _estimated(system._pencil, query)
    return replace(spectrum, model=system)


def system_zeros(system: DelaySystem, query: Query) -> Spectrum:
    """Where Rosenbrock's matrix loses rank. Modes that the inputs or outputs miss are among these zeros."""
    system._require_inputs("a transmission zero")
    if system.inputs != system.outputs:
        raise InputError(
            f"transmission zeros need as many inputs as outputs, not {system.inputs} and {system.outputs}; "
            "one channel's are zeros(system.transfer_function(output, input))"
        )
    pencil = system._rosenbrock
    product = pencil.quick_determinant(border=system.inputs)
    if not (_has_full_rank(pencil) if product is None else product.gain):
        raise InputError("the transfer matrix is singular at every s, so every point is a transmission zero")
    return _estimated(pencil, query) if product is None else scalar_roots(product, query)


def _has_full_rank(pencil: Pencil) -> bool:
    sizes = np.abs(pencil.values).sum(axis=(1, 2, 3))
    for s in (0.31 + 0.83j) * np.array([1 / (pencil.times[-1] or 1), sizes[0] / sizes[1]]):
        if has_full_row_rank(np.tensordot(np.outer([1, s], np.exp(-s * pencil.times)), pencil.values, 2)):
            return True
    return False


def _estimated(pencil: Pencil, query: Query) -> Spectrum:
    from qpspec.spectrum.matrix_roots import LargePencil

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
