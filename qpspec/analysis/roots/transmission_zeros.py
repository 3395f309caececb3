"""Transmission zeros of a `DelaySystem`: the points where Rosenbrock's matrix loses rank.

Of a matrix that is not square, they are what two unrelated square completions share.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InfiniteSpectrumError, InputError
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.result import Spectrum
from qpspec.analysis.roots.spectra import spectrum
from qpspec.functions.matrices.rosenbrock import Rosenbrock
from qpspec.functions.modes import Modes
from qpspec.kernel.proof import Proof, unproved
from qpspec.models.state_space.delay_system import DelaySystem

_NEEDS_REGION = "the zeros of a delay system with unequal numbers of inputs and outputs need a region"


def system_zeros(system: DelaySystem, query: Query) -> Spectrum:
    """Modes that the inputs or the outputs miss can be among these zeros, since nothing is cancelled."""
    rosenbrock = Rosenbrock(system)
    if system.inputs == system.outputs:
        return spectrum(rosenbrock.completions[0], query)
    if (split := rosenbrock.shared_and_rests()) and (apart := _share_no_root(*split[1:], query)):
        shared = spectrum(split[0], query)
        return replace(shared, proof=shared.proof & apart)
    if query.region is None and query.right_of is None and (query.count or rosenbrock.has_delays):
        raise InputError(_NEEDS_REGION)
    try:
        a, b = (spectrum(modes, query) for modes in rosenbrock.completions)
    except InfiniteSpectrumError:
        raise InputError(_NEEDS_REGION) from None
    multiplicities = np.minimum(a.multiplicities, _meeting(a, b) @ b.multiplicities)
    kept = multiplicities > 0
    reason = "the system is not square, and these zeros are only the roots shared by two square completions of it"
    proof = unproved(reason) & a.proof & b.proof
    return replace(a, roots=a.roots[kept], multiplicities=multiplicities[kept], radii=a.radii[kept], proof=proof)


def _meeting(a: Spectrum, b: Spectrum) -> NDArray[np.bool_]:
    """Which discs may meet; those of an unproved spectrum have only estimated radii."""
    slack = 1.001 if a.certified and b.certified else 100
    return np.asarray(np.abs(a.roots[:, None] - b.roots) <= slack * (a.radii[:, None] + b.radii))


def _share_no_root(first: Modes, second: Modes, query: Query) -> Proof | None:
    """A proof of it where ``query`` looks, for functions that exact algebra has freed of what they share."""
    are_coprime = all(f.is_polynomial and f.is_real for side in (first, second) for f in side.factors)
    if are_coprime or not (first.factors and second.factors):
        return first.proof & second.proof
    if query.region is None and query.right_of is None:
        return None
    try:
        a, b = spectrum(first, query), spectrum(second, query)
    except InfiniteSpectrumError:
        return None
    return None if _meeting(a, b).any() else a.proof & b.proof
