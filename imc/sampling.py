"""The controller in discrete time."""

from __future__ import annotations

import math
import os
from collections import deque
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import qpspec as qp
from imc import sampled_files
from imc.arguments import Array, interval, positive_number, real_array, real_number
from imc.display import Displayed
from imc.holding import SampledSystem, real_rows, sample_plant, sample_system, split_delay

if TYPE_CHECKING:
    from imc.controller import Controller

_LARGEST_RESIDUAL = 1e-7
# How much a change of Q, relative to its peak, counts against a change of the complementary sensitivity.
_EFFORT_WEIGHT = 0.1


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


class SampledController(Displayed):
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
        sampled_files.write(path, (self.dt, self.method, self.frequencies, self.q, self.model, self.saturation))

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
    return SampledController(*sampled_files.read(path))


def discretize(controller: Controller, dt: float, method: str, saturation: Any) -> SampledController:
    """`Controller.discretize`."""
    dt = positive_number(dt, "dt")
    if not isinstance(method, str) or method not in sampled_files.METHODS:
        raise qp.InputError(f"method must be 'exact' or 'zoh', not {method!r}")
    limits = interval(saturation, "saturation", with_zero=True)
    frequencies = np.array(controller.frequencies, float)
    if (highest := frequencies.max(initial=0)) * dt >= math.pi * (1 - 1e-12):
        raise qp.InputError(
            f"the harmonic at {highest / math.tau:g} Hz ({highest:g} rad/s) is not below the Nyquist frequency of "
            f"{0.5 / dt:g} Hz: make dt smaller than {math.pi / highest:g} s, or target fewer harmonics"
        )
    model = sample_plant(controller.model.rational.state_space(), controller.model.delay, dt)
    whole, lead = split_delay(controller.theta, dt)
    if method == "zoh":
        q = sample_system(controller.state_space(), dt, whole, lead)
        return SampledController(dt, method, frequencies, q, model, limits)

    # The holds of Q and of the plant lag by a sample between them, so Q is read one sample early.
    early = sample_system(controller.state_space(), dt, *((whole - 1, lead) if lead else (whole, dt)))
    return SampledController(dt, method, frequencies, _interpolating(early, model, controller, dt), model, limits)


def _interpolating(q: SampledSystem, model: SampledSystem, controller: Controller, dt: float) -> SampledSystem:
    """``q`` with the output row that makes ``q · model = 1`` at zero and at each harmonic.

    Both sides are linear in the row ``[C, D]``. The freedom left over brings ``q · model`` closest to the continuous
    design's complementary sensitivity, so that its peak and its robustness carry over.
    """
    from scipy.linalg import lstsq, qr, solve_triangular

    row = np.append(q.C, q.D)
    omega = _fitting_frequencies(controller, dt)
    angles = np.concatenate([omega, controller.frequencies, [0]]) * dt
    (taps, harmonic_taps), (plant, at_harmonics) = (
        np.split(values, [len(omega)]) for values in (q.taps(angles), model.response(angles))
    )
    delay = controller.theta + controller.model.delay
    wanted = controller._q_zpk(1j * omega) * controller.model.rational(1j * omega) * np.exp(-1j * omega * delay)
    q_now = taps @ row
    cost = real_rows(np.vstack([taps * plant[:, None], taps * (_EFFORT_WEIGHT / np.abs(q_now).max())]))
    shortfall = real_rows(np.append(wanted - q_now * plant, np.zeros(len(omega))))
    scale = np.linalg.norm(cost, axis=0)
    scale[scale == 0] = 1
    cost /= scale

    # The last row, the imaginary part at zero frequency, is empty.
    conditions = real_rows(harmonic_taps * at_harmonics[:, None])[:-1]
    ones = real_rows(np.ones_like(at_harmonics))[:-1]
    basis, triangle = qr((conditions / scale).T)
    bound, free = np.hsplit(basis, [len(ones)])

    def correction() -> Array:
        return bound @ solve_triangular(triangle[: len(ones)], ones - conditions @ row, trans="T")

    change = correction()
    change += free @ lstsq(cost @ free, shortfall - cost @ change, cond=1e-6)[0]
    row += change / scale
    row += correction() / scale
    if not (residual := np.abs(ones - conditions @ row).max()) <= _LARGEST_RESIDUAL:
        raise qp.InputError(
            f"sampled at dt = {dt:g} s the loop cannot reject the harmonics exactly ({residual:.1g} would remain): "
            "a harmonic is too near the Nyquist frequency, or the sampled plant barely responds to it"
        )
    return replace(q, C=row[:-1], D=float(row[-1]))


def _fitting_frequencies(controller: Controller, dt: float) -> Array:
    """Frequencies up to Nyquist's that resolve every peak of Q and of the plant."""
    poles = np.concatenate([controller._q_zpk.poles, controller.model.poles]).astype(complex)
    poles, nyquist = poles[poles.imag >= 0], math.pi / dt
    peaks = np.abs(poles.imag[:, None] + poles.real[:, None] * [-2, -0.7, 0, 0.7, 2]).ravel()
    lowest = min(np.abs(poles).min(), nyquist) / 10
    return np.concatenate([peaks[peaks < nyquist], np.geomspace(lowest, nyquist, 60), np.linspace(0, nyquist, 30)])
