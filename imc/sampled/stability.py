"""Whether a sampled loop is stable, from the winding number of its characteristic function. This is not a proof."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from imc.common.realisation import Roots
from qpspec._support.arguments import Array

_SLOWEST_GROWTH = 1e-6  # of the lowest targeted frequency; the contour passes modes on the unit circle by so much
_MOST_SAMPLES = 200_000
_CHUNK = 4000


class Quotient(Protocol):
    """A sampled block as a quotient of two functions with no pole outside the unit circle."""

    @property
    def memory(self) -> int:
        """The longest delay, in samples."""

    @property
    def poles(self) -> Roots:
        """Where the response may peak, as ``z - 1``."""

    def fraction(self, angles: NDArray[Any]) -> tuple[Roots, Roots]:
        """The numerator and the denominator at ``z = exp(j angles)``; the latter is 1 at infinity."""


def resolving_angles(poles: Roots) -> Array:
    """Angles from 0 to π that resolve the peak of each of the ``poles``, given as ``z - 1``."""
    logs = np.log(1 + poles[(poles.imag >= 0) & (np.abs(1 + poles) > 1e-3) & (poles != 0)])
    near = np.abs(logs.imag[:, None] + logs.real[:, None] * np.sinh(np.linspace(-3, 3, 14))).ravel()
    lowest = np.abs(logs).min(initial=1) / 30
    return np.unique(np.concatenate([near[near < math.pi], np.geomspace(lowest, math.pi, 100), [0]]))


def growing_modes(controller: Quotient, plant: Quotient, lowest: float) -> int:
    """How many modes of the loop grow. ``lowest`` is the lowest targeted angle ``ω dt``."""

    def parts(angles: Array) -> Roots:
        values = []
        for chunk in np.array_split(angles - 1j * _SLOWEST_GROWTH * lowest, 1 + len(angles) // _CHUNK):
            (Y, X), (num, den) = controller.fraction(chunk), plant.fraction(chunk)
            values.append([X * den + Y * num, np.abs(X - 1) + np.abs(Y * num / den) + np.abs(np.angle(den))])
        return np.concatenate(values, axis=1)

    angles = resolving_angles(np.append(controller.poles, plant.poles))
    values, activity = parts(angles)
    # The delays can add turns only where the gains are large enough.
    reach = min(math.pi, 1.5 * angles[activity.real > 0.3].max(initial=0))
    added = np.linspace(0, reach, min(_MOST_SAMPLES, 20 + int(1.5 * reach * (controller.memory + plant.memory))))
    for _ in range(40):
        angles, order = np.unique(np.append(angles, added), return_index=True)
        values = np.append(values, parts(added)[0])[order]
        turns = np.angle(values[1:] / values[:-1])
        added = ((angles[1:] + angles[:-1]) / 2)[np.abs(turns) > 1]
        if not 0 < len(added) < _MOST_SAMPLES:
            break
    return -round(turns.sum() / math.pi) if np.isfinite(turns).all() else 1
