"""True plants for the simulator. Unlike a model they may be unstable, and there may be thousands."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

import qpspec as qp
from imc.holding import Matrices, SampledSystem, sample_plant
from imc.plant import scalar_model
from imc.realisation import Roots, Zpk, with_conjugates
from imc.signals import Array

_ALWAYS_EXPANDED = 8
_NEVER_EXPANDED = 40
_LARGEST_CANCELLATION = 1e5


def sampled_plant(plant: Any, dt: float, name: str) -> SampledSystem:
    """``plant``, a ratio of polynomials times one delay, behind a hold."""
    model = scalar_model(plant, name)
    top, bottom = model.num.exact_terms or ((0, (0,)),), model.den.exact_terms
    if len(top) > 1 or len(bottom) > 1:
        raise qp.InputError(
            f"{name} mixes several delays, but only G(s)*exp(-tau*s) can be sampled exactly; "
            "for others use qpspec.forced_response on the controller's sensitivity(plant)"
        )
    (delay, num), (advance, den) = top[0], bottom[0]
    if advance:
        raise qp.InputError(f"{name} is not causal: its delay is {-float(advance):g}")
    if len(num) > len(den):
        raise qp.InputError(f"{name} is improper: degree {len(num) - 1} over degree {len(den) - 1}")
    if len(den) - 1 > _ALWAYS_EXPANDED and any(num) and not _survives_rounding(num, den):
        poles = _roots(model.den)
        if (poles.real < 0).all():
            zeros = _roots(qp.TransferFunction(model.num, qp.exp(-delay * qp.s)).num)
            return sample_plant(Zpk(zeros, poles, float(num[-1] / den[-1])).state_space(), float(delay), dt)
    try:
        matrices = _companion(*(_doubles(coefs, den[-1]) for coefs in (num, den)))
    except OverflowError:
        raise qp.InputError(f"{name} has coefficients beyond the range of doubles") from None
    return sample_plant(matrices, float(delay), dt)


def _doubles(coefs: Any, divisor: Any) -> Array:
    return np.array([float(Fraction(c) / divisor) for c in coefs])


def _survives_rounding(*polynomials: Any) -> bool:
    """Whether the expanded polynomials evaluate accurately in doubles, even next to their roots."""
    for exact in polynomials:
        if len(exact) - 1 > _NEVER_EXPANDED:
            return False
        try:
            coefs = _doubles(exact[::-1], exact[-1])
        except OverflowError:
            return False
        omega = np.abs(np.roots(coefs))
        terms, value = np.polyval(np.abs(coefs), omega), np.abs(np.polyval(coefs, 1j * omega))
        if not (terms <= _LARGEST_CANCELLATION * value).all():
            return False
    return True


def _roots(polynomial: qp.QuasiPolynomial) -> Roots:
    if not polynomial.degree:
        return with_conjugates([])
    spectrum = qp.roots(polynomial, count=polynomial.degree, tol=1e-14)
    return with_conjugates(np.repeat(spectrum.roots, spectrum.multiplicities))


def _companion(num: Array, den: Array) -> Matrices:
    """The balanced companion form, for ascending coefficients and a monic ``den``."""
    from scipy.linalg.lapack import dgebal

    order = len(den) - 1
    num = np.append(num, np.zeros(len(den) - len(num)))
    A, B, C = np.eye(order, k=1), np.zeros(order), (num - num[-1] * den)[:-1]
    if order:
        A[-1], B[-1] = -den[:-1], 1
        A, _, _, scales, _ = dgebal(A, scale=1)
        B, C = B / scales, C * scales
    return A, B, C, num[-1:]
