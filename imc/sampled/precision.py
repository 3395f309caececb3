"""What a controller in sections loses when it runs in ``float`` or in ``double``."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imc.common.realisation import Roots
from imc.sampled.control_law import ControlLaw
from imc.sampled.sections import Cascade
from imc.sampled.stability import growing_modes, resolving_angles
from imc.sampled.zero_order_hold import SampledSystem
from qpspec._support.arguments import Array

PRECISIONS: dict[str, Any] = {"float": np.float32, "double": np.float64}


@dataclass(frozen=True, eq=False)
class RoundedLoop:
    """The ``law`` with its coefficients in ``precision``, around ``plant``. ``targets`` are the rejected ``ω dt``."""

    law: ControlLaw[Cascade]
    plant: SampledSystem
    targets: Array
    precision: str

    @property
    def is_stable(self) -> bool:
        law = self.law
        if not all(
            np.isfinite(part).all() for part in (law.q.rows, law.inner.rows, 0 if law.taps is None else law.taps)
        ):
            return False
        d1, d2 = np.vstack([law.q.rows, law.inner.rows])[:, 3:].T
        if not ((d2 > 0) & (d1 > d2) & (2 * d1 - d2 < 4)).all():  # Jury's test for z = 1 + w
            return False
        return not growing_modes(law, self.plant, self.targets[self.targets > 0].min())

    @property
    def left(self) -> tuple[float, float]:
        """Estimates of the largest share that remains of a targeted harmonic, and of a constant (0 if not targeted).

        The rounded coefficients move the notches. The rounding of each state is taken as white noise. Under a constant
        it is not: each state stops short of its goal, and the second estimate lets all those errors add up.
        """
        from scipy.integrate import trapezoid

        law, targets = self.law, self.targets
        angles = resolving_angles(np.append(law.poles, self.plant.poles))
        angles[0] = angles[1] / 100  # an integrator has no response at 0
        with np.errstate(all="ignore"):
            to_output = self._command_to_output(angles)
            q_input, command = self._signals(np.where(targets > 0, targets, angles[0]))
            inner_to_output = to_output * law.q.response(angles) if law.taps is None else to_output
        sizes, paths = np.zeros((0, len(targets))), np.zeros((0, len(angles)))
        for block, signal, onward in ((law.q, q_input, to_output), (law.inner, command, inner_to_output)):
            size, path = _rounding_sources(block, signal, targets, angles)
            sizes, paths = np.vstack([sizes, size]), np.vstack([paths, np.abs(path * onward)])
        powers = trapezoid(paths**2, angles, axis=1) / np.pi
        # An error is uniform within half a unit in the last place, which is about a third of eps times the value.
        errors = np.finfo(PRECISIONS[self.precision]).eps / 3 * sizes
        noise = np.where(targets > 0, np.sqrt(powers @ errors**2 / 3), paths[:, 0] @ errors)
        left = np.abs(law.sensitivity(self.plant, targets)) + noise
        return float(left[targets > 0].max()), float(left[targets == 0].max(initial=0))

    def _command_to_output(self, angles: Array) -> Roots:
        (Y, X), P = self.law.fraction(angles), self.plant.response(angles)
        return P / (X + Y * P)

    def _signals(self, angles: Array) -> tuple[Roots, Roots]:
        """The input of ``q`` and the command, for a unit disturbance."""
        (Y, X), P = self.law.fraction(angles), self.plant.response(angles)
        return (1 if self.law.taps is None else X) / (X + Y * P), Y / (X + Y * P)


def rounded_loop(law: ControlLaw[Cascade], plant: SampledSystem, targets: Array, precision: str) -> RoundedLoop:
    def rounded(values: Array) -> Array:
        with np.errstate(over="ignore"):
            return values.astype(PRECISIONS[precision]).astype(float)

    q, inner = (replace(block, rows=rounded(block.rows)) for block in (law.q, law.inner))
    return RoundedLoop(ControlLaw(q, inner, None if law.taps is None else rounded(law.taps)), plant, targets, precision)


def _rounding_sources(block: Cascade, signal: Roots, targets: Array, angles: Array) -> tuple[Array, Roots]:
    """For each state: its size at each target for this input, and the gain from it to the block's output.

    A section computes ``y = n0 x + s1``, ``s1 += n1 x - d1 y + s2`` and ``s2 += n2 x - d2 y``.
    """
    n0, n1, _, d1, _ = block.rows.T[:, :, None]
    signals = signal * np.vstack([np.ones(len(targets)), np.divide(*block.parts(targets))]).cumprod(axis=0)
    x, y = signals[:-1], signals[1:]
    s1 = y - n0 * x
    s2 = np.expm1(1j * targets) * s1 - n1 * x + d1 * y
    num, den = block.parts(angles)
    onward = np.vstack([(num / den)[1:], np.ones(len(angles))])[::-1].cumprod(axis=0)[::-1] / den
    sizes = np.vstack([np.abs(s1), np.abs(s2), np.hypot(np.abs(y), np.abs(n0 * x))])
    w = np.expm1(1j * angles)
    return sizes, np.vstack([onward * w, onward, onward * w**2])
