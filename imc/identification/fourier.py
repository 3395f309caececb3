"""`harmonics`: the Fourier series of a periodic record."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

import qpspec as qp
from imc.common.display import Summary
from imc.common.plots import wide_axes
from imc.logs.log import Log
from imc.logs.reading import as_log
from qpspec._support.arguments import Array, positive_number, real_array
from qpspec._support.display import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_HARMONICS = 300
_SIGNIFICANCE = 3.5  # white noise exceeds this many times its RMS amplitude in one harmonic of 200,000
_LEAST_PERIODIC = 0.9


@dataclass(frozen=True, repr=False, eq=False)
class Harmonics(Summary):
    """``mean + sum(amplitudes[i] * cos(frequencies[i] * t - phases[i]))``, in the record's own time.

    Attributes
    ----------
    frequencies, amplitudes, phases
        Entry ``i`` is harmonic ``i + 1``; frequencies are in rad/s.
    suggested
        How many harmonics to target; 0 if none stands out from the noise.
    periodic_share
        The part of the record's variance that repeats with the period.
    """

    period: float
    mean: float
    frequencies: Array
    amplitudes: Array
    phases: Array
    suggested: int
    periodic_share: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """The amplitudes, with the suggested harmonics marked."""
        ax, shown = wide_axes(ax), self._shown()
        colours = ["C0" if i < self.suggested else "0.6" for i in range(shown)]
        ax.bar(np.arange(1, shown + 1), self.amplitudes[:shown], color=colours, width=0.6)
        ax.axvline(
            self.suggested + 0.5, color="0.3", linestyle="--", linewidth=0.9, label=f"{self.suggested} suggested"
        )
        ax.set(xlabel=f"harmonic of {1 / self.period:g} Hz", ylabel="amplitude")
        ax.locator_params(axis="x", integer=True)
        ax.grid(alpha=0.3, axis="y")
        ax.legend(loc="upper right", fontsize="small")
        return ax

    def _shown(self) -> int:
        return min(len(self.amplitudes), max(10, self.suggested + 2))

    def _headline(self) -> str:
        advice = f"Target the first {self.suggested} of the" if self.suggested else "Only noise is found at the"
        doubt = f" Only {self.periodic_share:.0%} of the variance repeats: check the period, and leave out transients."
        return f"{advice} harmonics of {1 / self.period:g} Hz.{doubt * (self.periodic_share < _LEAST_PERIODIC)}"

    def _table(self) -> Table:
        shown = min(self._shown(), 30)
        rows = [[str(i + 1), f"{(i + 1) / self.period:g}", f"{a:.3g}"] for i, a in enumerate(self.amplitudes[:shown])]
        return ["harmonic", "Hz", "amplitude"], rows


def harmonics(
    record: Log | str | os.PathLike[str] | ArrayLike, period: float, *, dt: float | None = None, leave: float = 0.01
) -> Harmonics:
    """The Fourier amplitudes of a periodic record, and how many harmonics are worth rejecting.

    The series is fitted by least squares to the last whole periods, so a period need not be a whole number of
    samples. It runs up to the Nyquist frequency or the 300th harmonic.

    Parameters
    ----------
    record
        A `Log` or a log file, whose output is analysed, or samples ``dt`` apart that start at time zero.
    period
        In seconds.
    leave
        The suggestion is the fewest harmonics that leave at most this share of the periodic RMS. Harmonics that do
        not stand out from the noise and the sensor's steps are not counted.

    Examples
    --------
    >>> t = np.arange(2000) / 1000
    >>> found = harmonics(2 * np.sin(4 * np.pi * t) + 0.5 * np.cos(12 * np.pi * t), period=0.5, dt=1e-3)
    >>> found.amplitudes[:4].round(6).tolist(), found.suggested
    ([2.0, 0.0, 0.5, 0.0], 3)
    """
    log, period = _record(record, dt), positive_number(period, "period")
    if (share := positive_number(leave, "leave")) >= 1:
        raise qp.InputError(f"leave is a share and must be below 1, but it is {share:g}")
    if (per_period := period / log.dt) < 3:
        raise qp.InputError(f"a period of {period:g} s is less than three samples of {log.dt:g} s")
    if not (periods := math.floor((len(log.y) + 0.01) / per_period)):
        raise qp.InputError(f"the record lasts {len(log.y) * log.dt:g} s, less than one period of {period:g} s")
    y = log.y[-round(periods * per_period) :]
    # A harmonic within half a Fourier bin of the Nyquist frequency cannot be told from its own alias.
    count = max(1, min(_MOST_HARMONICS, math.floor(per_period / 2 * (1 - 1 / len(y)) + 1e-9), (len(y) - 1) // 2))
    centred = y - y.mean()
    series, explained = _fitted_series(centred, math.tau / per_period, count)

    total, spare = float(centred @ centred), len(y) - 2 * count - 1
    noise = max(total - explained, 0) / spare if spare else 0.0
    amplitudes, omega = 2 * np.abs(series[1:]), math.tau / period * np.arange(1, count + 1, dtype=np.float64)
    # A sensor's rounding repeats with the signal, so more periods do not average it out.
    spread = max(noise, periods * _sensor_step(y) ** 2 / 12)
    floor = max(_SIGNIFICANCE * math.sqrt(4 * spread / len(y)), 1e-12 * np.abs(y).max())
    powers = np.where(amplitudes > floor, amplitudes, 0) ** 2
    suggested = int(np.count_nonzero(np.cumsum(powers[::-1]) > share**2 * powers.sum()))
    phases = -np.angle(series[1:] * np.exp(-1j * omega * log.t[-len(y)]))
    periodic = max(0.0, 1 - noise * len(y) / total) if total else 1.0
    return Harmonics(period, float(y.mean() + series[0].real), omega, amplitudes, phases, suggested, periodic)


def _record(record: Log | str | os.PathLike[str] | ArrayLike, dt: float | None) -> Log:
    if isinstance(record, Log | str | os.PathLike):
        if dt is not None:
            raise qp.InputError("dt is only for plain samples: a log has its own times")
        return as_log(record)
    if dt is None:
        raise qp.InputError("dt is needed with plain samples")
    y = real_array(record, "the record")
    return Log(np.arange(y.size) * positive_number(dt, "dt"), y=y)


def _sensor_step(y: Array) -> float:
    """The spacing of the levels that ``y`` takes, if it climbs an even ladder of them; else zero."""
    gaps = np.diff(np.unique(y))
    return float(gaps.min()) if len(gaps) >= 6 and np.median(gaps) < 1.1 * gaps.min() else 0.0


def _fitted_series(y: Array, angle: float, count: int) -> tuple[NDArray[np.complex128], float]:
    """``c[0..count]`` of the closest ``sum(c[l] exp(j l angle k), |l| <= count)``, and that sum's energy."""
    from scipy.linalg import solve, toeplitz

    turn, term, products = np.exp(-1j * angle * np.arange(len(y))), y.astype(complex), np.empty(count + 1, complex)
    for harmonic in range(count + 1):
        products[harmonic] = term.sum()
        term *= turn
    products = np.append(products[:0:-1].conj(), products)
    # The inner products of the exponentials are geometric sums.
    gaps = -1j * angle * np.arange(1, 2 * count + 1)
    series = solve(toeplitz(np.append(len(y), np.expm1(gaps * len(y)) / np.expm1(gaps))), products, assume_a="her")
    return series[count:], float(np.vdot(series, products).real)
