"""A sampled system as a cascade of second-order sections.

They are held in the variable ``w = z - 1``. Poles crowd near ``z = 1`` at high sample rates, where the coefficients of
polynomials in ``z`` lose the digits that tell them apart, and those in ``w`` do not.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, StateSpace, finite_zeros, paired_sections, with_conjugates
from imc.sampled.stability import resolving_angles
from imc.sampled.zero_order_hold import SampledSystem
from qpspec._support.arguments import Array

_FAR = 1e13  # a zero beyond this is a delay of one sample, to rounding
_LARGEST_ERROR = 1e-6


class Sections(NamedTuple):
    """``u = q(r - y + model(u))``. Each has SciPy's rows ``[b0, b1, b2, 1, a1, a2]``, and lacks its block's delay."""

    q: Array
    model: Array


class PredictorSections(NamedTuple):
    """For an unstable plant, ``u[k] = q(r - y) + echo(u) - sum(taps[j] u[k - 1 - j])``."""

    q: Array
    echo: Array
    taps: Array


@dataclass(frozen=True, eq=False)
class Cascade:
    """Each row ``[n0, n1, n2, d1, d2]`` is ``(n0 w² + n1 w + n2) / (w² + d1 w + d2)``."""

    rows: Array
    delay: int

    @cached_property
    def poles(self) -> Roots:
        """As ``z - 1``."""
        return np.concatenate([np.roots([1, *row[3:]]) for row in self.rows]).astype(complex)

    def parts(self, angles: NDArray[Any]) -> tuple[Roots, Roots]:
        """The numerators and the denominators, a row for each section."""
        w, (n0, n1, n2, d1, d2) = np.expm1(1j * angles), self.rows.T[:, :, None]
        return (n0 * w + n1) * w + n2, (w + d1) * w + d2

    def response(self, angles: NDArray[Any]) -> Roots:
        return np.divide(*self.parts(angles)).prod(axis=0) * np.exp(-1j * angles * self.delay)

    def in_powers_of_z(self) -> Array:
        """SciPy's layout."""
        n0, n1, n2, d1, d2 = self.rows.T
        return np.column_stack([n0, n1 - 2 * n0, n0 + (n2 - n1), np.ones(len(n0)), d1 - 2, 1 + (d2 - d1)])


def cascade(system: SampledSystem) -> Cascade:
    """Sections of the stable ``system``, scaled so that the gain up to each but the last peaks at 1.

    Poles and zeros are eigenvalues of its own matrices; no polynomial of higher degree than 2 is formed.
    """
    A = system.A - np.eye(system.order)
    zeros = finite_zeros(StateSpace(A, system.B[:, None], system.C[None], np.array([[system.D]])), _FAR)
    poles = with_conjugates(np.linalg.eigvals(A))
    rows = np.array([_row(*section) for section in paired_sections(zeros, poles) or [(zeros, poles)]])
    angles = resolving_angles(poles)
    gains = np.divide(*Cascade(rows, 0).parts(angles))
    so_far = np.ones(len(angles), complex)
    for row, gain in zip(rows, gains, strict=True):
        peak = np.abs(so_far := so_far * gain).max()
        row[:3], so_far = row[:3] / peak, so_far / peak
    wanted = system.response(angles) * np.exp(1j * angles * system.delay)
    gain = (np.vdot(so_far, wanted) / np.vdot(so_far, so_far)).real
    rows[-1, :3] *= gain
    if not (error := np.abs(gain * so_far - wanted).max()) <= _LARGEST_ERROR * np.abs(wanted).max():
        raise qp.InputError(
            f"sections would miss this controller's response by {error / np.abs(wanted).max():.1g} of its peak; "
            "use its matrices, from save(), or sample more slowly"
        )
    return Cascade(rows, system.delay)


def _row(zeros: Roots, poles: Roots) -> Array:
    """A section of lower order gets a pole and a zero at ``z = 0``."""
    padding = [-1] * (2 - len(poles))
    num, den = (np.atleast_1d(np.poly([*roots, *padding])).real for roots in (zeros, poles))
    return np.concatenate([np.zeros(3 - len(num)), num, den[1:]])
