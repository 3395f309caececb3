"""The controller in discrete time."""

from __future__ import annotations

import math
import os
from collections import deque

import numpy as np
from numpy.typing import ArrayLike, NDArray

from imc.common.display import Summary
from imc.sampled import export_file
from imc.sampled.zero_order_hold import SampledSystem
from qpspec._support.arguments import Array, real_array, real_number


class _Stepper:
    """A `SampledSystem` that runs: the output for each input that is fed can be taken ``delay`` samples later."""

    def __init__(self, system: SampledSystem) -> None:
        self._matrix = np.ascontiguousarray(np.block([[system.A, system.B[:, None]], [system.C, system.D]]))
        self._vector = np.zeros(system.order + 1)
        self._pending: deque[float] = deque()
        self._silent = system.delay

    def feed(self, value: float) -> None:
        self._vector[-1] = value
        self._vector = self._matrix @ self._vector
        self._pending.append(self._vector.item(-1))

    def take(self) -> float:
        if not self._silent:
            return self._pending.popleft()
        self._silent -= 1
        return 0.0


class SampledController(Summary):
    """An internal model controller that runs every ``dt`` seconds; made by `Controller.discretize`.

    Attributes
    ----------
    dt, method, frequencies
        The sample time, how Q was sampled, and the rejected frequencies in rad/s.
    q, model
        Q with its delay θ, and the internal model. Each has ``A``, ``B``, ``C``, ``D`` and ``delay``, in samples:
        ``x[k+1] = A x[k] + B input[k]`` and ``output[k + delay] = C x[k] + D input[k]``.
    saturation
        ``(low, high)``: commands are clipped to this before they reach the plant and the model.

    Examples
    --------
    >>> import imc
    >>> sampled = imc.design("exp(-0.2*s)/(s + 1)", period=0.5, harmonics=2).discretize(0.001)
    >>> sampled.q.delay, sampled.model.delay
    (300, 200)
    >>> sampled.step(0.5)  # nothing comes out before θ has passed
    0.0
    """

    def __init__(
        self,
        dt: float,
        method: str,
        frequencies: Array,
        q: SampledSystem,
        model: SampledSystem,
        saturation: tuple[float, float],
    ) -> None:
        self.dt, self.method, self.frequencies = dt, method, frequencies
        self.q, self.model, self.saturation = q, model, saturation
        self.reset()

    def reset(self) -> None:
        """Return to rest, with empty delay lines."""
        self._q, self._model = _Stepper(self.q), _Stepper(self.model)

    def step(self, measurement: float, reference: float = 0.0) -> float:
        """The command to hold until the next sample. A value that is not finite is refused and changes nothing."""
        error = real_number(reference, "reference") - real_number(measurement, "measurement")
        self._q.feed(error + self._model.take())
        command = min(max(self._q.take(), self.saturation[0]), self.saturation[1])
        self._model.feed(command)
        return command

    def sensitivity(self, frequencies: ArrayLike) -> NDArray[np.complex128]:
        """The sampled loop's sensitivity with the matched plant, at ``frequencies`` in rad/s."""
        angles = real_array(frequencies, "frequencies") * self.dt
        return (1 - self.q.response(angles.ravel()) * self.model.response(angles.ravel())).reshape(angles.shape)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Export the matrices and delay lengths as ``.json``, which `load_sampled` reads, or as ``.mat``."""
        export_file.write(path, (self.dt, self.method, self.frequencies, self.q, self.model, self.saturation))

    def _with_limits(self, low: float, high: float) -> SampledController:
        """A copy at rest."""
        return SampledController(self.dt, self.method, self.frequencies, self.q, self.model, (low, high))

    def _residual(self) -> float:
        return float(np.abs(self.sensitivity(np.append(0.0, self.frequencies))).max())

    def _headline(self) -> str:
        low, high = self.saturation
        clipped = f", commands within [{low:g}, {high:g}]" if (low, high) != (-math.inf, math.inf) else ""
        return (
            f"Controller sampled at {1 / self.dt:g} Hz ({self.method}){clipped}; "
            f"it leaves at most {self._residual():.2g} of a targeted harmonic."
        )

    def _table(self) -> tuple[list[str], list[list[str]]]:
        parts = ("Q", self.q), ("model", self.model)
        return ["part", "states", "delay (samples)"], [[name, str(p.order), str(p.delay)] for name, p in parts]


def load_sampled(path: str | os.PathLike[str]) -> SampledController:
    """The controller that `SampledController.save` wrote as JSON, at rest."""
    return SampledController(*export_file.read(path))
