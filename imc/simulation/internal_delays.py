"""A plant with delays inside it, behind a hold.

The plant is a rational system driven by delayed copies of its input and of its own output. Within each sample the
output is kept as a Legendre series, which makes the plant a linear recurrence. Delays of the input are exact; an output
that is fed back has the error of that series.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, StateSpace, companion
from imc.sampled.zero_order_hold import split_delay
from qpspec._support.arguments import Array

_TERMS = 6
_NODES = 16


@dataclass(frozen=True, eq=False)
class DelayedPlant:
    """Sample ``k`` has the row ``[state at its end, output's series, next output, input]``.

    All but the input is ``matrix`` times the rows ``k - lags``, of which row ``k`` holds only the input so far. The
    output is due ``delay`` samples after the input.
    """

    matrix: Array
    lags: NDArray[np.int_]
    delay: int
    order: int

    @property
    def memory(self) -> int:
        return self.delay + (self.order + 1) * int(self.lags.max())

    @cached_property
    def _blocks(self) -> Array:
        return self.matrix.reshape(len(self.matrix), len(self.lags), -1).swapaxes(0, 1)

    @property
    def poles(self) -> Roots:
        """Those without the delayed terms, as ``z - 1``."""
        return np.linalg.eigvals(self._blocks[1, : self.order, : self.order]) - 1 + 0j

    def fraction(self, angles: NDArray[Any]) -> tuple[Roots, Roots]:
        total = np.tensordot(np.exp(-1j * angles[:, None] * self.lags), self._blocks, 1)
        loop = np.eye(len(self.matrix)) - total[:, :, :-1]
        den = np.linalg.det(loop)
        return den * np.linalg.solve(loop, total[:, :, -1:])[:, -1, 0] * np.exp(-1j * angles * self.delay), den


class RunningPlants:
    """Blocks of inputs in and of outputs out, a row for each plant, a sample at a time."""

    def __init__(self, plants: list[DelayedPlant]) -> None:
        self._plants, self._done = plants, 0
        self._rings = [np.zeros((plant.lags.max() + 1, len(plant.matrix) + 1)) for plant in plants]

    def __call__(self, inputs: Array) -> Array:
        outputs, times = np.empty(inputs.shape), self._done + np.arange(inputs.shape[1])
        for plant, ring, source, target in zip(self._plants, self._rings, inputs, outputs, strict=True):
            for i, places in enumerate((times[:, None] - plant.lags) % len(ring)):
                row = ring[places[0]]
                row[:-1], row[-1] = 0, source[i]
                row[:-1] = plant.matrix @ ring[places].ravel()
                target[i] = row[-2]
        self._done += inputs.shape[1]
        return outputs


@dataclass(frozen=True)
class _Source:
    """The input or the output, delayed by ``whole - lead`` samples, with ``0 <= lead < 1``."""

    is_input: bool
    whole: int
    lead: float

    def at(self, time: float) -> tuple[int, float]:
        """The lag of the row that holds its value at this time within a sample, and the time within that row."""
        if not self.whole:
            return 0, time
        late = time + self.lead >= 1 - 1e-12
        return self.whole - late, time + self.lead - late


def delayed_plant(model: qp.TransferFunction, dt: float) -> DelayedPlant:
    system, delays, inputs = _driven_system(model)
    splits = [split_delay(delay, dt) for delay in delays]
    # The delay that all paths from the input share is left to the loop, which takes longer blocks for it.
    shared = max(0, min(whole for whole, _ in splits[:inputs]) - 1)
    sources = [_Source(i < inputs, whole - shared * (i < inputs), lead / dt) for i, (whole, lead) in enumerate(splits)]
    lags = np.unique([0, 1, *(max(0, source.whole - late) for source in sources for late in (0, 1))])
    matrix = _one_sample(StateSpace(system.A * dt, system.B * dt, system.C, system.D), sources, lags.tolist())
    size = len(matrix)
    matrix[:] = np.linalg.solve(np.eye(size) - matrix[:, :size], matrix)  # a delay below one sample closes a loop
    matrix[:, :size] = 0
    return DelayedPlant(matrix, lags, shared + 1, len(system.A))


def _driven_system(model: qp.TransferFunction) -> tuple[StateSpace, list[float], int]:
    """``y = (sum(n_i u(t - tau_i)) - sum(d_j y(t - h_j))) / d_0``; the delays; and how many are the input's."""
    top, ((advance, den), *fed_back) = model.num.exact_terms or ((0, (0,)),), model.den.exact_terms
    if advance:
        raise qp.InputError(f"the plant is not causal: its delay is {-float(advance):g}")
    terms = [*top, *((delay, [-c for c in coefs]) for delay, coefs in fed_back)]
    if (degree := max(len(coefs) for _, coefs in terms) - 1) >= len(den):
        raise qp.InputError(
            f"the plant is improper: it has a term of degree {degree}, but the undelayed part of its denominator has "
            f"degree {len(den) - 1}"
        )
    try:
        rows = np.array([[float(c / den[-1]) for c in coefs] + [0] * (len(den) - len(coefs)) for _, coefs in terms])
        A, B, C, D = companion(rows, np.array([float(c / den[-1]) for c in den]))
    except OverflowError:
        raise qp.InputError("the plant has coefficients beyond the range of doubles") from None
    return StateSpace(A.T, C.T, B.T, D.T), [float(delay) for delay, _ in terms], len(top)


def _series_from(time: float) -> Array:
    """The matrix from a Legendre series on a sample to its derivatives at ``time``, which runs from 0 to 1."""
    basis = np.eye(_TERMS)
    return np.array([legendre.legval(2 * time - 1, legendre.legder(basis, k, scl=2)) for k in range(_TERMS)])


def _one_sample(system: StateSpace, sources: list[_Source], lags: list[int]) -> Array:
    """A row as a linear function of the rows at ``lags``. Time is in samples."""
    from scipy.linalg import block_diag, expm

    order = len(system.A)
    width = order + _TERMS + 2
    columns = np.eye(len(lags) * width).reshape(len(lags), width, -1)

    def derivatives(time: float) -> Array:
        stack = []
        for source in sources:
            lag, within = source.at(time)
            row = columns[lags.index(lag)]
            stack.append(np.eye(_TERMS, 1) * row[-1] if source.is_input else _series_from(within) @ row[order:-2])
        return np.vstack(stack)

    # Chains of integrators make the sources, which are polynomials between the times at which one changes its row.
    flow, output = block_diag(system.A, *[np.eye(_TERMS, k=1)] * len(sources)), np.zeros(order + _TERMS * len(sources))
    flow[:order, order::_TERMS], output[:order], output[order::_TERMS] = system.B, system.C[0], system.D[0]
    nodes, weights = legendre.leggauss(_NODES)
    state, series = columns[1, :order], np.zeros((_TERMS, columns.shape[2]))
    for start, stop in pairwise(sorted({0.0, 1.0, *(1 - source.lead for source in sources)})):
        joined, times = np.vstack([state, derivatives(start)]), (stop - start) * (nodes + 1) / 2
        values = output @ expm(flow * times[:, None, None]) @ joined
        moments = legendre.legvander(2 * (start + times) - 1, _TERMS - 1).T * weights * (stop - start)
        series += (np.arange(_TERMS)[:, None] + 0.5) * moments @ values
        state = expm(flow * (stop - start))[:order] @ joined
    if not math.isfinite(np.abs(state).max(initial=0)):
        raise qp.InputError("the plant grows beyond the range of doubles within one sample")
    return np.vstack([state, series, output @ np.vstack([state, derivatives(1.0)])])
