"""Integration of delay equations by discontinuous Galerkin steps of high order.

A step is the L-stable Radau method in another form. It carries only ``E x`` over from the last step, so algebraic
variables can jump; and it may be longer than a delay, since the delayed values within it are unknowns too.
"""

import heapq
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec._support.errors import LimitError
from qpspec._support.progress import Progress
from qpspec.analysis.responses.step_equations import StepEquations
from qpspec.analysis.responses.trajectory import SAME_INSTANT, Trajectory
from qpspec.models.expansions import common_denominator
from qpspec.models.time_domain.equations import Equations

MAX_STEPS = 200_000
_MOST_STORED = 5e7
_TERMS = 14
# Errors are relative to a variable's largest value so far, but to no less than this share of the largest variable's.
_FLOOR = 1e-6
_MOST_NOISE = 1e-7
_TIME_NOISE = 2e-15


class Integrator:
    """The solution for constant inputs ``levels`` from t = 0 on, after a history of the signals (zero by default).

    A break in smoothness recurs one delay later. Steps first try to pass over such a time, and stop at it only if
    that fails the error test; only then does it recur again. So breaks are followed for as long as they matter.
    """

    def __init__(
        self,
        equations: Equations,
        levels: NDArray[Any],
        rtol: float,
        horizon: float,
        history: Callable[[NDArray[Any]], NDArray[Any]] | None = None,
    ) -> None:
        self._rtol, self._tolerance, self._horizon = rtol, rtol, horizon
        self.largest_error = rtol
        size, signals, feedback = len(equations.A), len(equations.observed), equations.feedback
        self.trajectory = path = Trajectory(signals, _TERMS)
        self._drive = np.concatenate([np.zeros(size - len(levels)), levels])
        self._delays = feedback.times
        self._scale = np.zeros(size)
        self._signal_scale = np.zeros(signals)
        self._shortest = math.inf

        self.time = 0.0
        self._unit = common_denominator(feedback.delays)  # breaks are counted in exact ticks
        self._ticks = sorted({int(delay * self._unit) for delay in feedback.delays})
        self._pending: list[int | Fraction] = []
        self.breaks = [0.0]
        self._recur(0)
        self._carried = np.zeros(size)
        taps = (feedback, equations.output, equations.initial or feedback)
        memory = max(tap.times.max(initial=0) for tap in taps)
        if history is None or not memory:
            path.append(-memory or -1, 0, np.zeros((signals, path.terms)))
        else:
            for time in path.follow(history, -memory, rtol):
                self._recur(Fraction(time) * self._unit)
            self._signal_scale = np.abs(path.coefs).max(axis=(0, 2))
        if history is not None and (initial := equations.initial):
            self._carried = initial.gains @ history(-initial.times)[np.arange(len(initial.sources)), initial.sources]
        remembered = feedback.gains @ self._signal_scale[feedback.sources]
        with np.errstate(all="ignore"):
            self._equations = equations.in_own_units(self._drive + remembered + self._carried / horizon, horizon)
        self._steps = StepEquations(self._equations, path)

    def advance(self, most_steps: int | None = None) -> None:
        """Integrate to just past the horizon, or stop early after ``most_steps``."""
        horizon = self._horizon
        end, step = 1.001 * horizon, horizon / 8
        path, last_error = self.trajectory, math.inf
        with Progress(end, "time response") as progress, np.errstate(all="ignore"):
            while self.time - horizon <= 1e-9 * horizon and path.pieces != most_steps:
                self._check_limits()
                start = self.time
                while step > min(2 * (end - start), self._steps.longest(horizon)):
                    step /= 2
                first = float(self._pending[0] / self._unit) if self._pending else math.inf
                stop = first if abs(first - start - step) < 0.1 * step else start + step
                error = self._attempt(stop, step < 1e-13 * start or step < 1e-30 * horizon)
                if self.time == start and first < stop:
                    self._attempt(first)
                    if self.time == start:
                        step = min(step / 2, 2.0 ** math.floor(math.log2((first - start) / horizon)) * horizon)
                    elif first - start < step / 4:
                        step /= 2
                elif self.time == start:
                    step /= 2
                    if last_error / 1.5 < error < _MOST_NOISE:  # rounding, which shorter steps do not mend
                        self._tolerance = 2 * error
                elif error < self._tolerance / 100 or (path.pieces % 8 == 0 and error < self._tolerance / 2):
                    step *= 2
                last_error = error if self.time == start else math.inf
                progress.advance(self.time - start)

    def _check_limits(self) -> None:
        path = self.trajectory
        if self._scale.max() > 1e280:
            raise LimitError(f"the response overflows near t = {self.time:.4g}: the model is unstable")
        if out_of_time():
            raise LimitError(f"the time budget ran out at t = {self.time:.4g} of the response")
        if path.pieces > MAX_STEPS or path.coefs.size > _MOST_STORED:
            raise LimitError(
                f"the response needs over {path.pieces - 1} steps to reach t = {self.time:.4g}; "
                "choose a shorter time or a larger rtol"
            )

    def _attempt(self, stop: float, forced: bool = False) -> float:
        """Take the step to ``stop`` if its relative error, which is returned, passes."""
        equations, path, start = self._equations, self.trajectory, self.time
        length, feedback = stop - start, equations.feedback
        # Delayed values are read at rounded times, which is noise in a very short step.
        tolerance = max(self._tolerance, min(_TIME_NOISE * start / length, 1e-2) if len(self._delays) else 0)
        forcing = np.outer(self._steps.lift / length, self._carried) + self._drive
        if len(self._delays):
            past = path.delayed(feedback, start + length * path.nodes)
            forcing += np.where(length * path.nodes[:, None] < self._delays, past, 0) @ feedback.gains.T
        x = self._steps.solve(length, forcing)
        coefs = path.fit @ x
        signals = coefs @ equations.observed.T
        path.append(start, stop, signals.T)

        scale = np.maximum(self._scale, np.abs(x).max(axis=0))
        floored = np.maximum(scale, _FLOOR * scale[: len(scale) - equations.inputs].max(initial=0)) + 1e-300
        signal_scale = np.maximum(self._signal_scale, np.abs(signals).max(axis=0))
        signal_floored = np.maximum(signal_scale, 1e-2 * np.abs(equations.observed) @ floored) + 1e-300
        before, after = self._steps.ends @ x @ equations.E.T
        misfits = [
            np.abs(coefs[-2:]) / floored,
            np.abs(signals[-2:]) / signal_floored,
            np.abs(before - self._carried) / (np.abs(equations.E) @ floored + 1e-300),
        ]
        error = float(np.max([misfit.max(initial=0) for misfit in misfits]))
        if error <= tolerance and len(self._delays):
            error = max(error, float((self._unseen(start, stop) / signal_floored[feedback.sources]).max()))
        if not (error <= tolerance or forced):
            path.pieces -= 1
            return error if error == error else math.inf
        self._scale, self._signal_scale, self._carried = np.nan_to_num(scale, nan=np.inf), signal_scale, after
        self._shortest, self.time = min(self._shortest, length), stop
        self.largest_error = max(self.largest_error, 0 if forced else error)
        error *= self._tolerance / tolerance
        self._tolerance = max(self._rtol, 0.9 * self._tolerance)
        self._pass_breaks()
        return error

    def _unseen(self, start: float, stop: float) -> NDArray[Any]:
        """How far each delayed signal strays from its interpolant: at the ends, and in the layer after each break."""
        path, length = self.trajectory, stop - start
        last = stop * (1 - 4 * SAME_INSTANT) * self._unit
        inside = [float(ticks / self._unit) for ticks in _smallest(self._pending, last)]
        layers = 8.0 ** -np.arange(1, min(math.log(length / min(self._shortest, length), 8) + 3, 14))
        probes = np.add.outer([start, *inside], [0, *length * layers]).ravel()
        times = np.concatenate([start + length * path.nodes, probes[probes < stop - 1e-6 * length], [stop]])
        sides = np.where(times < stop, 1, -1)
        values = path.delayed(self._equations.feedback, times, sides)
        expected = path.basis((times[path.terms :] - start) / length) @ (path.fit @ values[: path.terms])
        return np.abs(values[path.terms :] - expected).max(axis=0)

    def _pass_breaks(self) -> None:
        reached = None
        while self._pending and self._pending[0] / self._unit <= self.time * (1 + 4 * SAME_INSTANT):
            ticks = heapq.heappop(self._pending)
            if ticks / self._unit >= self.time * (1 - 4 * SAME_INSTANT):
                reached = ticks
        if reached is not None:
            self.breaks.append(self.time)
            self._recur(reached)

    def _recur(self, ticks: int | Fraction) -> None:
        for delay in self._ticks:
            if ticks + delay > 0:
                heapq.heappush(self._pending, ticks + delay)


def _smallest(heap: list[Any], limit: float) -> set[Any]:
    """The entries of a heap below ``limit``, without visiting the others."""
    found, places = set(), [0]
    while places:
        if (i := places.pop()) < len(heap) and heap[i] < limit:
            found.add(heap[i])
            places += [2 * i + 1, 2 * i + 2]
    return found
