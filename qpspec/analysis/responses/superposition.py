"""The response to a sampled input, as a sum of shifted step responses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec._support.progress import Progress
from qpspec.analysis.responses.trajectory import Trajectory
from qpspec.models.time_domain.equations import Taps

MAX_UNEVEN_SAMPLES = 30_000
_MOST_DIRECT = 8192
_BATCH = 200_000


def superposed(step: Trajectory, output: Taps, t: NDArray[Any], u: NDArray[Any], hold: bool) -> NDArray[Any]:
    """``y(t_n) = u_0 S(t_n) + sum_k (u_k - u_{k-1}) M_k``, for ``t`` from 0 and the step response S.

    ``M_k`` is ``S(t_n - t_k)`` for a held input, and the mean of S from there to ``t_n - t_{k-1}`` for a linear one.
    """
    values, changes = step.tapped(output, t), np.diff(u)
    y = u[0] * values
    if not changes.any():
        return y
    ramp = step.integral()
    if np.array_equal(t, np.linspace(0, t[-1], len(t))):
        means = values[:, :-1] if hold else np.diff(ramp.tapped(output, t)) / np.diff(t)
        y[:, 1:] += [_convolved(row, changes) for row in means]
        return y
    # Over a gap this short, the difference of two integrals is less accurate than the value at its middle.
    gaps = np.diff(t)
    short = np.flatnonzero((gaps < 1e-8 * t[-1]) | hold)
    slopes = np.divide(changes, gaps, out=np.zeros_like(gaps), where=(gaps >= 1e-8 * t[-1]) & (not hold))
    bends = np.diff(slopes, prepend=0)
    y += _shifted(ramp, output, t, np.arange(len(gaps)), t[:-1], bends)
    return y + _shifted(step, output, t, short + 1, t[short + 1] - (not hold) * gaps[short] / 2, changes[short])


def since_start(t: NDArray[Any]) -> NDArray[Any]:
    """``t - t[0]``, made exactly even if it is so up to the rounding of times that were summed or shifted."""
    elapsed, even = t - t[0], np.linspace(0, t[-1] - t[0], len(t))
    return even if np.abs(elapsed - even).max() <= 1e-11 * even[-1] + 4e-16 * abs(t[0]) else elapsed


def _convolved(kernel: NDArray[Any], changes: NDArray[Any]) -> NDArray[Any]:
    n = len(kernel)
    if n <= _MOST_DIRECT:
        return np.convolve(kernel, changes)[:n]
    # An FFT's error is relative to its largest value, so the growth of an unstable response is divided out first.
    early, late = (np.abs(half).max() for half in np.array_split(kernel, 2))
    growth = (late / early) ** np.linspace(0, 2, n) if late > 10 * early > 0 else 1
    size = 1 << (2 * n).bit_length()
    return np.fft.irfft(np.fft.rfft(kernel / growth, size) * np.fft.rfft(changes / growth, size))[:n] * growth


def _shifted(
    path: Trajectory, output: Taps, t: NDArray[Any], first: NDArray[Any], starts: NDArray[Any], weights: NDArray[Any]
) -> NDArray[Any]:
    """``sum_k weights[k] * output(t - starts[k])``, each term from sample ``first[k]`` on."""
    y, used = np.zeros((len(output.gains), len(t))), np.flatnonzero(weights)
    if len(used) * len(t) > MAX_UNEVEN_SAMPLES**2:
        raise LimitError(f"t has over {MAX_UNEVEN_SAMPLES} unevenly spaced samples; resample the input evenly")
    with Progress(len(used), "forced response") as progress:
        for batch in np.array_split(used, 1 + len(used) * len(t) * len(y) // _BATCH):
            if out_of_time():
                raise LimitError("the time budget ran out during the forced response")
            term, sample = np.nonzero(np.arange(len(t)) >= first[batch, None])
            values = path.tapped(output, t[sample] - starts[batch[term]]) * weights[batch[term]]
            y += [np.bincount(sample, row, len(t)) for row in values]
            progress.advance(len(batch))
    return y
