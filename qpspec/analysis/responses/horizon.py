"""How long a response runs by default."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from qpspec._support.budget import time_budget
from qpspec._support.errors import QpspecError, quietly
from qpspec.analysis.responses.trajectory import Trajectory
from qpspec.functions.kinds import time_equations
from qpspec.models.time_domain.equations import Taps

_SETTLED = 0.02  # of an output's largest value
_TRIMMED_FROM = 20  # times the settling time


def natural_horizon(model: Any) -> float:
    """Long enough for the slowest mode to decay, or for the fastest-growing one to show."""
    from qpspec.analysis.stability.abscissa import spectral_abscissa

    equations = time_equations(model, 1e12)
    lag, loop = (taps.times.max(initial=0) for taps in (equations.output, equations.feedback))
    try:
        with quietly(), time_budget(5):
            abscissa = spectral_abscissa(model)
        rate = 0.0 if abscissa.lower <= 0 <= abscissa.upper else abscissa.value
    except QpspecError:
        rate = 0.0
    if rate and math.isfinite(rate):
        span = max(7 / -rate, 2 * loop) if rate < 0 else 4 / rate
    elif rate < 0 and lag:
        span = lag
    else:
        from scipy.linalg import eigvals

        speeds = np.abs(eigvals(equations.A, equations.E))
        slowest = speeds[speeds > 1e-9].min(initial=math.inf)
        span = max(20 / slowest, 10 * loop, 4 * lag) or 10
    return float(f"{lag + span:.2g}")


def settled_by(paths: Sequence[Trajectory], output: Taps, horizon: float) -> float:
    """Twice the time in which all outputs settle, if ``horizon`` is far longer; otherwise ``horizon``.

    A slow mode that a zero nearly cancels would leave the whole response in the first sample.
    """
    settling = 0.0
    for path in paths:
        ends = np.append(0, np.minimum(path.joints[path.joints > 0], horizon))
        times = np.unique(
            np.add.outer(np.linspace(ends[:-1], ends[1:], 9), np.append(0, output.times)).clip(0, horizon)
        )
        y = path.tapped(output, times)
        is_moving = (np.abs(y - y[:, -1:]) > _SETTLED * np.abs(y).max(axis=1, keepdims=True)).any(axis=0)
        settling = max(settling, times[1:][is_moving[:-1]].max(initial=0))
    return float(f"{2 * settling:.2g}") if 0 < _TRIMMED_FROM * settling < horizon else horizon
