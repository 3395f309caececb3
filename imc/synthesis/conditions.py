"""Where the sensitivity must vanish, and what that asks of the filter.

``S = 1 - F U exp(-lag s)`` has a zero of multiplicity ``m`` at ``x`` if the first ``m`` Taylor coefficients of ``F``
there are those of the target ``exp(lag s) / U(s)``. The nodes ``x`` are the origin, the targeted frequencies and the
plant's unstable poles.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, Zpk, ratio_of_products
from imc.common.series import relative_series
from imc.synthesis.plant import PlantModel
from imc.synthesis.targets import PeriodicSignal

_SAME_NODE = 1e-12
_LARGEST_GROWTH = 8  # of an unstable mode's logarithm during the lag; the sensitivity's peak is about its exponential


@dataclass(frozen=True, eq=False)
class Conditions:
    """Distinct ``nodes``, the conjugates last; how many conditions each has; the target's series, a row for each."""

    nodes: Roots
    counts: NDArray[np.int_]
    series: NDArray[np.complex128]

    @cached_property
    def repeated(self) -> Roots:
        """A node for each condition: the roots of the signal model's polynomial ``v``."""
        return np.repeat(self.nodes, self.counts)

    @cached_property
    def powers(self) -> NDArray[np.int_]:
        """1, 2, ... along each run of equal nodes in ``repeated``."""
        return np.concatenate([np.arange(1, count + 1) for count in self.counts])

    @property
    def at_origin(self) -> bool:
        return bool(self.nodes[0] == 0)

    @property
    def scale(self) -> float:
        """A power of two near the largest node, so that dividing by it rounds nothing."""
        return float(2.0 ** np.round(np.log2(np.abs(self.nodes).max())))

    def scaled(self) -> Conditions:
        """In the variable ``s / scale``."""
        return Conditions(
            self.nodes / self.scale, self.counts, self.series * self.scale ** np.arange(self.counts.max())
        )

    def filter(self, zeros: Roots, poles: Roots) -> Zpk:
        """The filter with these roots whose gain meets the first condition."""
        return Zpk(zeros, poles, float((self.series[0, 0] / ratio_of_products(zeros, poles, self.nodes[0])).real))

    def error(self, filter_: Zpk) -> float:
        """The largest relative error of a Taylor coefficient, within the distance of the filter's nearest pole."""
        to_zeros, to_poles = (1 / (self.nodes[:, None] - roots) for roots in (filter_.zeros, filter_.poles))
        orders = np.arange(self.counts.max())
        found = filter_(self.nodes)[:, None] * relative_series(to_zeros, to_poles, len(orders))
        radii = np.abs(to_poles).max(axis=1, keepdims=True) ** -orders
        sizes = np.abs(self.series * radii).max(axis=1, keepdims=True)
        return float((np.abs(found - self.series) * radii / sizes)[orders < self.counts[:, None]].max())

    def modal_form(self, weights: Any = None) -> tuple[NDArray[np.float64], ...]:
        """Real ``A``, ``B`` and ``C`` with ``C (sI - A)⁻¹ B = sum(weights / (s - repeated)^powers)``.

        A real node has the block ``[x]`` and a pair ``[[Re x, Im x], [-Im x, Re x]]``, driven at its last state. The
        block of a repeated node is driven by the one before it.
        """
        size = len(self.repeated)
        weights = np.zeros(size) if weights is None else weights
        A, B, C, start = np.zeros((size, size)), np.zeros((size, 1)), np.zeros((1, size)), 0
        for x, power, weight in zip(self.repeated, self.powers, weights, strict=True):
            if x.imag < 0:
                break
            width = 2 if x.imag else 1
            own = slice(start, start := start + width)
            A[own, own] = [[x.real, x.imag], [-x.imag, x.real]] if x.imag else x.real
            C[0, own] = [-2 * weight.imag, 2 * weight.real] if x.imag else weight.real
            if power == 1:
                B[start - 1] = 1
            else:
                A[own, own.start - width : own.start] = np.eye(width)
        return A, B, C


def filter_conditions(model: PlantModel, wanted: PeriodicSignal, theta: Fraction) -> Conditions:
    """A pole of the plant at a targeted frequency adds to its count, so that a load at the input is rejected too.

    The targets are exactly 1 in the paper's setting: whole periods of delay and a minimum-phase plant.
    """
    lag, poles = model.exact_delay + theta, model.unstable_poles
    if (growth := poles.real.max(initial=0) * float(lag)) > _LARGEST_GROWTH:
        raise qp.InputError(
            f"the pole with real part {poles.real.max():.6g} grows by exp({growth:.3g}) during the loop's delay of "
            f"{float(lag):g}, and any controller would amplify disturbances about as much; shorten the delay or theta"
        )
    if wanted.period is not None and wanted.harmonics is not None:
        phases = 2 * np.pi * np.array([float(order * lag / wanted.period % 1) for order in wanted.harmonics])
    else:
        phases = wanted.frequencies * float(lag)
    nodes, exponents = [0j, *(1j * wanted.frequencies)], [0j, *(1j * phases)]
    counts = [int(wanted.constant), *[wanted.notch_order] * len(phases)]
    for pole in poles[poles.imag >= 0]:
        if len(same := np.flatnonzero(np.abs(np.array(nodes) - pole) <= _SAME_NODE * abs(pole))):
            counts[same[0]] += 1
        else:
            nodes, exponents, counts = [*nodes, pole], [*exponents, pole * float(lag)], [*counts, 1]
    x, exponent, count = (np.array(values)[np.flatnonzero(counts)] for values in (nodes, exponents, counts))

    U = model.uninverted_rational
    series = relative_series(1 / (x[:, None] - U.poles), 1 / (x[:, None] - U.zeros), count.max(), float(lag))
    series *= np.where(x == 0, 1, np.exp(exponent) / U(x))[:, None]
    pairs = x.imag > 0
    return Conditions(
        np.append(x, x[pairs].conj()), np.append(count, count[pairs]), np.vstack([series, series[pairs].conj()])
    )
