"""Choosing the LQR weight. Sampled peaks of the ideal sensitivity steer the search; only `qp.hinf_norm` proves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.peaks import peak_grid, sampled_peak
from imc.common.realisation import Roots
from imc.synthesis.conditions import Conditions, filter_conditions
from imc.synthesis.interpolation import principal_parts
from imc.synthesis.placement import weighted_poles
from imc.synthesis.plant import PlantModel
from imc.synthesis.targets import PeriodicSignal

_DEFAULT_PEAK = 2.0
_MOST_STEPS = 40
_UNSTABLE_STEPS = 12
_NEAR_LEAST = 1.2


@dataclass(frozen=True, eq=False)
class WeightSearch:
    """Everything of a design but its scalar state weight."""

    model: PlantModel
    wanted: PeriodicSignal
    theta: Fraction
    extra_poles: Roots

    @cached_property
    def conditions(self) -> Conditions:
        return filter_conditions(self.model, self.wanted, self.theta)

    @property
    def lag(self) -> float:
        return float(self.model.exact_delay + self.theta)

    @property
    def frequencies(self) -> NDArray[np.float64]:
        return self.wanted.frequencies

    @property
    def weight_size(self) -> int:
        return 2 * len(self.frequencies) + self.wanted.constant

    def poles(self, weight: float) -> Roots:
        return weighted_poles(self.wanted, self.model.unstable_poles, weight * np.eye(self.weight_size))

    def default_weight(self) -> float:
        """The first of `_start` and its halves with a sampled peak of at most 2.

        An unstable plant may not allow that. Then it is the first within a fifth of the least peak.
        """
        weights, peaks = self._start() / 2.0 ** np.arange(_MOST_STEPS // 2 + 1), []
        is_unstable = len(self.model.unstable_poles) > 0
        for weight in weights[: _UNSTABLE_STEPS if is_unstable else None]:
            peaks.append(self.peak(self.poles(weight)))
            if peaks[-1] <= _DEFAULT_PEAK:
                break
        if is_unstable and peaks[-1] > _DEFAULT_PEAK / _NEAR_LEAST:
            weight = weights[np.argmax(np.array(peaks) <= max(_DEFAULT_PEAK, _NEAR_LEAST * min(peaks)))]
        return float(f"{weight:.3g}")

    def _start(self) -> float:
        """``1.25 / t**2``, where ``t`` is the slower of the loop's delay and the beat of the closest frequencies.

        A weight ``q`` moves each oscillator left by about ``sqrt(q / 2)``, so its time constant is then near ``t``.
        """
        zeros = self.model.unstable_zeros
        delay = self.lag + 2 * (1 / zeros[zeros != 0]).real.sum()
        beat = 2 * np.pi / np.diff(self.frequencies, prepend=0).min()
        return float(1.25 / max(delay, beat) ** 2)

    def fastest_weights(self, bound: float) -> Iterator[float]:
        """The weight whose slowest pole decays fastest among those sampled under ``bound``; then ever safer ones.

        Neither the peak nor the decay rate need grow with the weight, so a scan comes before the local search.
        """
        weight = self._start()
        least = np.inf
        for step in range(_MOST_STEPS):
            if (least := min(least, self.peak(poles := self.poles(weight)))) < bound:
                break
            if step == _UNSTABLE_STEPS and len(self.model.unstable_poles):
                raise qp.InputError(
                    f"max_sensitivity={bound:g} is out of reach for this unstable plant: the least peak found is "
                    f"{least:.3g}. Faster extra_poles or a shorter delay lower it"
                )
            weight /= 4
        best, rate = weight, -poles.real.max()
        ceiling = 1e3 * self.frequencies[-1] ** 2  # by here the slow poles have reached their limits
        while weight < ceiling:
            weight *= 2
            poles = self.poles(weight)
            if (peak := self.peak(poles)) < bound and -poles.real.max() > 1.001 * rate:
                best, rate = weight, -poles.real.max()
            if peak > 3 * bound:
                break
        for step in 2 ** (0.5 ** np.arange(1, 15)):
            for weight in (float(best * step), float(best / step)):
                poles = self.poles(weight)
                if -poles.real.max() > rate and self.peak(poles) < bound - 1e-7:
                    best, rate = weight, -poles.real.max()
                    break
        for share in (1, 0.999, 0.99, 0.95, 0.8, *0.5 ** np.arange(1, 20)):
            yield float(best * share)

    def sensitivity_gain(self, poles: Roots) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
        """``|S(j omega)|`` for these main poles, without the filter's zeros."""
        scale, conditions, U = self.conditions.scale, self.conditions.scaled(), self.model.uninverted_rational
        nodes, higher = conditions.repeated, np.flatnonzero(conditions.powers > 1)
        ranked_nodes, ranked_poles = (roots[np.argsort(np.abs(roots))] for roots in (nodes, poles / scale))
        with np.errstate(all="ignore"):
            weights = principal_parts(conditions, np.concatenate([poles, self.extra_poles]) / scale)

        def gain(omega: NDArray[np.float64]) -> NDArray[np.float64]:
            if not np.isfinite(weights).all():
                return np.full(omega.shape, np.inf)
            s = 1j * omega[..., None] / scale
            with np.errstate(all="ignore"):
                terms = weights / (s - nodes)
                if len(higher):
                    terms[..., higher] /= (s - nodes[higher]) ** (conditions.powers[higher] - 1)
                F = terms.sum(-1) * ((s - ranked_nodes) / (s - ranked_poles)).prod(-1)
                F /= (s - self.extra_poles / scale).prod(-1)
                S = 1 - (F * U(1j * omega) if len(U.poles) else F) * np.exp(-1j * omega * self.lag)
            return np.nan_to_num(np.abs(S), nan=0.0)  # NaN comes from a sample on a node, where S is 0

        return gain

    def peak(self, poles: Roots) -> float:
        """The largest sample of ``|S(j omega)|``."""
        return max(1.0, sampled_peak(self.sensitivity_gain(poles), self._grid(poles)))

    def _grid(self, poles: Roots) -> NDArray[np.float64]:
        return peak_grid(poles, 2 * max(self.frequencies[-1], np.abs(poles).max()), self.lag)
