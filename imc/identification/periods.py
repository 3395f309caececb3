"""The period of a record, in samples, as the one whose Fourier series leaves the least of it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from qpspec._support.arguments import Array

_MOST_HARMONICS = 300
_REACH = 0.03  # how far a given period may be off
_FEWEST_PERIODS = 1.9  # a single one fits any record
_SUMMED = 40  # harmonics in the coarse search
_HIGHEST_PEAK = 25  # the strongest line may be up to this harmonic
_LONG_RECORD = 30_000  # samples
_ABOVE_NOISE = 30  # times the spectrum's median, which one bin of white noise in a billion exceeds


def harmonic_count(period: float, samples: int) -> int:
    """A harmonic within half a Fourier bin of the Nyquist frequency cannot be told from its own alias."""
    return max(1, min(_MOST_HARMONICS, math.floor(period / 2 * (1 - 1 / samples) + 1e-9), (samples - 1) // 2))


def fitted_series(y: Array, period: float, count: int) -> tuple[NDArray[np.complex128], float]:
    """``c[0..count]`` of the closest ``sum(c[l] exp(2 pi j l k / period), |l| <= count)``, and that sum's energy."""
    from scipy.linalg import solve_toeplitz

    # With k = width * row + column, each exponential is a product of two, and the sums are one matrix product.
    width, angles = math.isqrt(len(y)), -1j * math.tau / period * np.arange(2 * count + 1)
    blocks = np.append(y, np.zeros(-len(y) % width)).reshape(-1, width)
    within = np.exp(np.outer(np.arange(width), angles[: count + 1]))
    across = np.exp(np.outer(width * np.arange(len(blocks)), angles[: count + 1]))
    products = ((blocks @ within.view(float)).view(complex) * across).sum(axis=0)
    products = np.append(products[:0:-1].conj(), products)
    # The inner products of the exponentials are geometric sums.
    series = solve_toeplitz(np.append(len(y), np.expm1(angles[1:] * len(y)) / np.expm1(angles[1:])), products)
    return series[count:], float(np.vdot(series, products).real)


@dataclass(frozen=True)
class _Fit:
    period: float
    count: int
    error: float
    spare: int

    @property
    def variance(self) -> float:
        return self.error / max(self.spare, 1)


class _Search:
    def __init__(self, y: Array) -> None:
        from scipy.fft import next_fast_len

        k = np.arange(len(y)) - (len(y) - 1) / 2
        self._y = (y - y.mean()) / (np.ptp(y) or 1)
        self.energy, self.size = float(self._y @ self._y), next_fast_len(4 * len(y), real=True)
        level = self._y - k * (k @ self._y) / (k @ k)
        self.power = np.abs(np.fft.rfft(level * np.hanning(len(y)), self.size)) ** 2
        self.floor = max(_ABOVE_NOISE * float(np.median(self.power)), 1e-7 * self.power.max())
        self._top = np.flatnonzero(self.power >= self.floor).max(initial=0) / self.size

    def fit(self, period: float, count: int) -> _Fit:
        error = max(self.energy - fitted_series(self._y, period, count)[1], 1e-14 * self.energy)
        return _Fit(period, count, error, len(self._y) - 2 * count - 1)

    def best_near(self, period: float, reach: float) -> _Fit:
        """First by the spectrum summed over each period's harmonics, then by least squares."""
        cycles, most = len(self._y) / period, harmonic_count(period * (1 - reach), len(self._y))
        # Harmonics that hold only noise would add minima of their own.
        count = min(most, math.ceil(self._top * period * (1 + reach)) or 1)
        orders = np.arange(1, min(count, _SUMMED) + 1)
        periods = period * (1 + reach * np.linspace(-1, 1, 3 + 2 * int(4 * reach * cycles * len(orders))))
        bins = np.arange(len(self.power))
        powers = np.interp(self.size * np.outer(orders, 1 / periods), bins, self.power) + 1e-300
        i = int(powers.sum(axis=0).argmax())
        lobe = period / cycles / math.sqrt(np.average(orders**2, weights=powers[:, i]))
        low, high = period * (1 - reach), period * (1 + reach)
        trials = np.unique(np.clip(periods[i] + lobe * np.linspace(-0.5, 0.5, 7), low, high))
        start = min(trials, key=lambda trial: self.fit(trial, count).error)
        rough = self._polished(max(start - lobe / 6, low), min(start + lobe / 6, high), count)
        whole = self.fit(rough.period, most)
        if whole.variance < 0.8 * rough.variance:  # the other harmonics are no noise after all
            width = min(lobe / 6, 2 * period / cycles / count)
            polished = self._polished(max(whole.period - width, low), min(whole.period + width, high), most)
            return min(whole, polished, key=lambda fit: fit.error)
        return whole

    def _polished(self, low: float, high: float, count: int) -> _Fit:
        from scipy.optimize import minimize_scalar

        def fit(share: float) -> _Fit:
            return self.fit(low + share * (high - low), count)

        return fit(minimize_scalar(lambda x: fit(x).error, bounds=(0, 1), options={"xatol": 1e-6}).x)


def refined_period(y: Array, period: float) -> float | None:
    """A period near this one that fits ``y`` better than noise would explain, if there is one."""
    if len(y) < _FEWEST_PERIODS * period or not np.ptp(y):
        return None
    search = _Search(y)
    best = search.best_near(period, _REACH)
    gain = search.fit(period, best.count).error - best.error
    is_better = gain > (16 + 8 * math.sqrt(best.count)) * best.variance + 1e-11 * search.energy
    # At the edge of the search, a period is only less wrong.
    return best.period if is_better and abs(best.period / period - 1) < 0.999 * _REACH and best.period >= 3 else None


def found_period(y: Array) -> float:
    """The strongest line is some harmonic: the lowest for which no higher one explains notably more of ``y``."""
    advice = "the record shows no period that repeats; give it, or record more of them"
    if len(y) < 12 or not np.ptp(y):
        raise qp.InputError(advice)
    search = _Search(y)
    lowest = math.ceil(_FEWEST_PERIODS * search.size / len(y))
    peaks = lowest + np.flatnonzero(search.power[lowest:] > search.power[lowest - 1 : -1])  # not a drift's slope
    if not len(peaks) or search.power[peak := peaks[search.power[peaks].argmax()]] < search.floor:
        raise qp.InputError(advice)
    cycles = peak * len(y) / search.size
    if len(y) > 2 * (enough := max(_LONG_RECORD, int(8 * _HIGHEST_PEAK * search.size / peak))):
        part = found_period(y[-enough:])  # which harmonic the line is shows in a part as well
        return search.best_near(part, 0.5 * part / enough).period
    best = search.best_near(search.size / peak, min(0.5 / cycles, 0.2))
    line = best.period
    for order in range(2, min(_HIGHEST_PEAK, int(len(y) / line / _FEWEST_PERIODS)) + 1):
        if best.error < 1e-4 * search.energy:
            break
        rival = search.best_near(order * line, min(0.25 / cycles, 0.3 / order))
        chance = 5 * math.sqrt(4 * rival.count) / max(rival.spare, 1)
        if rival.variance < (0.95 - chance) * best.variance and best.error - rival.error > 1e-4 * search.energy:
            best = rival
    if best.period < 3:
        raise qp.InputError("the record's period is less than three samples")
    return best.period
