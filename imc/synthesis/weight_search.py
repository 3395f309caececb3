"""Choosing the LQR weight. Sampled peaks of the ideal sensitivity steer the search; only `qp.hinf_norm` proves."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from imc.common.realisation import Roots
from imc.synthesis.interpolation import lagrange_weights
from imc.synthesis.placement import lqr_poles
from imc.synthesis.plant import PlantModel

_DEFAULT_PEAK = 2.0
_MOST_SAMPLES = 20_000
_MOST_STEPS = 40


@dataclass(frozen=True, eq=False)
class WeightSearch:
    """Everything of a design but its scalar state weight. ``lag`` is ``tau + theta``."""

    model: PlantModel
    frequencies: NDArray[np.float64]
    targets: Roots
    extra_poles: Roots
    lag: float

    def poles(self, weight: float) -> Roots:
        return lqr_poles(self.frequencies, weight * np.eye(2 * len(self.frequencies) + 1))

    def default_weight(self) -> float:
        """The first of `_start` and its halves with a sampled peak of at most 2."""
        weight = self._start()
        for _ in range(_MOST_STEPS // 2):
            if self.peak(self.poles(weight)) <= _DEFAULT_PEAK:
                break
            weight /= 2
        return float(f"{weight:.3g}")

    def _start(self) -> float:
        """``1.25 / t**2``, where ``t`` is the slower of the loop's delay and the beat of the closest frequencies.

        A weight ``q`` moves each oscillator left by about ``sqrt(q / 2)``, so its time constant is then near ``t``.
        """
        delay = self.lag + 2 * (1 / self.model.unstable_zeros).real.sum()
        beat = 2 * np.pi / np.diff(self.frequencies, prepend=0).min()
        return float(1.25 / max(delay, beat) ** 2)

    def fastest_weights(self, bound: float) -> Iterator[float]:
        """The weight whose slowest pole decays fastest among those sampled under ``bound``; then ever safer ones.

        Neither the peak nor the decay rate need grow with the weight, so a scan comes before the local search.
        """
        weight = self._start()
        for _ in range(_MOST_STEPS):
            if self.peak(poles := self.poles(weight)) < bound:
                break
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

    def peak(self, poles: Roots) -> float:
        """The largest sample of ``|S(j omega)|``: on a grid that follows poles and ripple, then around its peaks."""
        every = np.concatenate([poles, self.extra_poles])
        scale = self.frequencies[-1]
        with np.errstate(all="ignore"):
            nodes, weights = lagrange_weights(self.frequencies / scale, every / scale, self.targets)

        def gain(omega: NDArray[np.float64]) -> NDArray[np.float64]:
            s = 1j * omega[..., None] / scale
            with np.errstate(all="ignore"):
                gaps = s - nodes[np.argsort(np.abs(nodes))]
                F = (weights / (s - nodes)).sum(-1) * (gaps / (s - poles[np.argsort(np.abs(poles))] / scale)).prod(-1)
                F /= (s - self.extra_poles / scale).prod(-1)
                S = 1 - F * self.model.all_pass_at(1j * omega) * np.exp(-1j * omega * self.lag)
            return np.nan_to_num(np.abs(S), nan=0.0)  # NaN comes from a sample on a node, where S is 0

        if not np.isfinite(weights).all():
            return np.inf
        omega = self._grid(poles)
        values = np.concatenate([gain(part) for part in np.array_split(omega, 1 + len(omega) // 500)])
        tops = 1 + np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
        low, high, heights, highest = omega[tops - 1], omega[tops + 1], values[tops], values.max()
        for kept in (300, 30, 10, 5, 5) if len(tops) else ():  # a coarse sample may rank the highest peak low
            best = np.argsort(-heights)[:kept]
            points = np.linspace(low[best], high[best], 9, axis=1)
            zoomed = gain(points)
            centre, half = points[np.arange(len(best)), zoomed.argmax(axis=1)], (high - low)[best] / 8
            low, high, heights, highest = centre - half, centre + half, zoomed.max(axis=1), max(highest, zoomed.max())
        return float(max(highest, 1.0))

    def _grid(self, poles: Roots) -> NDArray[np.float64]:
        upper, reach = poles[poles.imag >= 0], 2 * max(self.frequencies[-1], np.abs(poles).max())
        near = upper.imag[:, None] + upper.real[:, None] * np.sinh(np.linspace(-3, 3, 14))
        ripple = np.linspace(0, reach, int(min(_MOST_SAMPLES, 50 + 1.3 * reach * self.lag)))
        # Where the delay's ripple is too dense to follow throughout, single periods of it stand for the rest.
        starts = reach * np.geomspace(1, 30, 60)
        if len(ripple) == _MOST_SAMPLES:
            starts, ripple = np.concatenate([starts, near.ravel(), ripple[::20]]), ripple[:1]
        periods = starts[:, None] + np.linspace(0, 2 * np.pi / self.lag, 8) if self.lag else starts
        return np.unique(np.abs(np.concatenate([near.ravel(), ripple, periods.ravel()])))
