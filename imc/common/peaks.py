"""The peak of a gain, from samples. It steers and warns; only `qp.hinf_norm` proves."""

from collections.abc import Callable

import numpy as np

from imc.common.realisation import Roots
from qpspec._support.arguments import Array

_MOST_SAMPLES = 20_000


def peak_grid(poles: Roots, reach: float, lag: float) -> Array:
    """Frequencies that follow the ``poles``, the ripple of the delay ``lag`` up to ``reach``, and some beyond."""
    upper = poles[poles.imag >= 0]
    near = upper.imag[:, None] + upper.real[:, None] * np.sinh(np.linspace(-3, 3, 14))
    ripple = np.linspace(0, reach, int(min(_MOST_SAMPLES, 50 + 1.3 * reach * lag)))
    # Where the delay's ripple is too dense to follow throughout, single periods of it stand for the rest.
    starts = reach * np.geomspace(1, 30, 60)
    if len(ripple) == _MOST_SAMPLES:
        starts, ripple = np.concatenate([starts, near.ravel(), ripple[::20]]), ripple[:1]
    periods = starts[:, None] + np.linspace(0, 2 * np.pi / lag, 8) if lag else starts
    return np.unique(np.abs(np.concatenate([near.ravel(), ripple, periods.ravel()])))


def sampled_peak(gain: Callable[[Array], Array], omega: Array) -> float:
    """The largest sample of ``gain``: on the grid ``omega``, then around its peaks."""
    values = np.concatenate([gain(part) for part in np.array_split(omega, 1 + len(omega) // 500)])
    tops = 1 + np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    low, high, heights, highest = omega[tops - 1], omega[tops + 1], values[tops], values.max()
    for kept in (300, 30, 10, 5, 5) if len(tops) else ():  # a coarse sample may rank the highest peak low
        best = np.argsort(-heights)[:kept]
        points = np.linspace(low[best], high[best], 9, axis=1)
        zoomed = gain(points)
        centre, half = points[np.arange(len(best)), zoomed.argmax(axis=1)], (high - low)[best] / 8
        low, high, heights, highest = centre - half, centre + half, zoomed.max(axis=1), max(highest, zoomed.max())
    return float(highest)
