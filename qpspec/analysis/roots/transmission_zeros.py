"""Transmission zeros of a `DelaySystem`: the points where Rosenbrock's matrix loses rank.

A matrix that is not square is completed with constant columns or rows. Each completion's determinant is a combination
of the largest minors, so it vanishes at every zero; and what two unrelated completions share is kept.
"""

import math
import warnings
from dataclasses import replace
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InfiniteSpectrumError, InputError, UncertifiedWarning, warn_uncertified
from qpspec.analysis.roots.large_systems import estimated_roots
from qpspec.analysis.roots.query import Query
from qpspec.analysis.roots.result import Spectrum
from qpspec.analysis.roots.spectra import scalar_roots
from qpspec.models.factors import Product, cancelled
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.descriptor import has_full_row_rank
from qpspec.models.state_space.matrix_terms import MatrixTerms
from qpspec.models.state_space.pencil import Part, Pencil

_MOST_MINORS = 60
_NEEDS_REGION = "the zeros of a delay system with unequal numbers of inputs and outputs need a region"


def system_zeros(system: DelaySystem, query: Query) -> Spectrum:
    """Modes that the inputs or the outputs miss can be among these zeros, since nothing is cancelled."""
    system._require_inputs("a transmission zero")
    if system.inputs == system.outputs:
        return _roots(system._rosenbrock, _determinant(system, system._rosenbrock), query)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UncertifiedWarning)
        spectrum = _rectangular_zeros(system, query)
    if not spectrum.certified:
        warn_uncertified(spectrum.reason)
    return spectrum


def _roots(pencil: Pencil, product: Product | None, query: Query) -> Spectrum:
    return estimated_roots(pencil, query) if product is None else scalar_roots(product, query)


def _determinant(system: DelaySystem, pencil: Pencil) -> Product | None:
    product = pencil.quick_determinant(border=pencil.size - system.states)
    if not (_is_regular(pencil) if product is None else product.gain):
        raise InputError("the transfer matrix lacks full rank at every s, so every point is a transmission zero")
    return product


def _is_regular(pencil: Pencil) -> bool:
    sizes = np.abs(pencil.values).sum(axis=(1, 2, 3))
    speeds = [1 / (pencil.times[-1] or 1), sizes[0] / (sizes[1] or 1)]
    weights = (np.outer([1, s], np.exp(-s * pencil.times)) for s in (1e-3 + 0.83j) * np.array(speeds))
    return pencil.blocks is not None and any(has_full_row_rank(np.tensordot(w, pencil.values, 2)) for w in weights)


def _completed(system: DelaySystem, columns: NDArray[Any]) -> Pencil:
    """Rosenbrock's matrix with ``columns`` appended, or their transposes if it is wide."""
    pencil, free = system._rosenbrock, system.states + min(system.inputs, system.outputs)
    if system.outputs > system.inputs:
        extra = Part(MatrixTerms(columns[None].astype(float), (Fraction(0),)), column=free)
    else:
        extra = Part(MatrixTerms(columns.T[None].astype(float), (Fraction(0),)), row=free)
    return Pencil(pencil.size, [*pencil.parts, extra])


def _rectangular_zeros(system: DelaySystem, query: Query) -> Spectrum:
    shape = 2, system._rosenbrock.size, abs(system.inputs - system.outputs)
    pencils = [_completed(system, columns) for columns in np.random.default_rng(0).integers(-9999, 9999, shape)]
    first, second = (_determinant(system, pencil) for pencil in pencils)
    if first and second:
        rests = cancelled(first, second)
        common = cancelled(first, rests[0])[0]
        if _divides_all_minors(common, system) and _share_no_root(*rests, query):
            return scalar_roots(common, query)
    if query.region is None and query.right_of is None and (query.count or len(pencils[0].delays) > 1):
        raise InputError(_NEEDS_REGION)
    try:
        a, b = (_roots(pencil, own, query) for pencil, own in zip(pencils, (first, second), strict=True))
    except InfiniteSpectrumError:
        raise InputError(_NEEDS_REGION) from None
    multiplicities = np.minimum(a.multiplicities, _meeting(a, b) @ b.multiplicities)
    kept = multiplicities > 0
    reason = "the system is not square, and these zeros are only the roots shared by two square completions of it"
    reason = "; ".join(dict.fromkeys(filter(None, (reason, a.reason, b.reason))))
    found = replace(a, roots=a.roots[kept], multiplicities=multiplicities[kept], radii=a.radii[kept])
    return replace(found, certified=False, reason=reason)


def _meeting(a: Spectrum, b: Spectrum) -> NDArray[np.bool_]:
    """Which discs may meet; those of an unproved spectrum have only estimated radii."""
    slack = 1.001 if a.certified and b.certified else 100
    return np.asarray(np.abs(a.roots[:, None] - b.roots) <= slack * (a.radii[:, None] + b.radii))


def _share_no_root(first: Product, second: Product, query: Query) -> bool:
    """True proves it, where ``query`` looks, for products from which `cancelled` has taken what they share."""
    if all(f.is_polynomial and f.is_real for side in (first, second) for f in side.factors):
        return True
    if not (first.factors and second.factors):
        return True
    if query.region is None and query.right_of is None:
        return False
    try:
        a, b = scalar_roots(first, query), scalar_roots(second, query)
    except InfiniteSpectrumError:
        return False
    return a.certified and b.certified and not _meeting(a, b).any()


def _divides_all_minors(common: Product, system: DelaySystem) -> bool:
    """Completed with unit vectors, the determinant is a single minor."""
    size, missing = system._rosenbrock.size, abs(system.inputs - system.outputs)
    if not common.factors or math.comb(size, missing) > _MOST_MINORS:
        return not common.factors
    for left_out in combinations(range(size), missing):
        minor = _completed(system, np.eye(size)[:, left_out]).quick_determinant(border=size - system.states)
        if minor is None or (minor.gain and cancelled(common, minor)[0].factors):
            return False
    return True
