"""The strong abscissa of a difference operator, estimated from its largest spectral radius over all phases."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec.kernel.taylor import Floats
from qpspec.models.state_space.determinant import diagonal_blocks


def phases(count: int, dimensions: int) -> Floats:
    """Evenly scattered points of the torus: multiples of powers of the generalised golden ratio."""
    ratio = 2.0
    for _ in range(40):
        ratio = (1 + ratio) ** (1 / (dimensions + 1))
    return 2 * np.pi * (np.outer(np.arange(count) + 0.5, ratio ** -np.arange(1.0, dimensions + 1)) % 1)


def torus_maximum(function: Callable[[Floats], Floats], dimensions: int, size: int) -> tuple[float, Floats]:
    """An estimate of the maximum, and where it is, of a function of rows of phases that costs about ``size**3``."""
    if not dimensions:
        return float(function(np.zeros((1, 0)))[0]), np.zeros(0)
    from scipy.optimize import minimize

    points = phases(int(np.clip(2e7 / size**3, 12, 40 * 5 ** min(dimensions, 4) // 5)), dimensions)
    values = function(points)
    best = float(values.max()), points[values.argmax()]
    for start in points[np.argsort(-values)[: 4 if size < 40 else 1]] if 0 < best[0] < math.inf else ():
        if out_of_time():
            break
        scale, options = best[0], {"gtol": 1e-7, "maxiter": 15 + 5 * dimensions}
        found = minimize(lambda p, c: -function(p[None])[0] / c, start, (scale,), "BFGS", options=options)
        best = max(best, (-found.fun * scale, found.x), key=lambda pair: pair[0])
    return best


class SpectralRadius:
    """The largest spectral radius of ``matrices(z)``, which have this ``size``, over ``|z_k| = exp(-delays[k] x)``.

    It falls with x. Where it is 1 lies the strong abscissa: arbitrarily small changes of the delays bring chains of
    roots up to that line, and none beyond.
    """

    def __init__(self, matrices: Callable[[NDArray[Any]], NDArray[Any]], delays: Floats, size: int) -> None:
        self._matrices, self.delays, self._size = matrices, delays, size

    @classmethod
    def of_matrices(cls, G: NDArray[Any], delays: Floats) -> "SpectralRadius":
        """For the operator ``I + sum_k G[k] exp(-delays[k] s)``."""
        # Only the entries on a cycle of the matrices' graph affect the eigenvalues.
        on_cycle = np.zeros(G.shape[1:], dtype=bool)
        for rows, _ in diagonal_blocks(np.abs(G).sum(axis=0) + np.eye(G.shape[1]) > 0) or ():
            on_cycle[rows[:, None], rows] = True
        G = G * on_cycle
        used, kept = G.any(axis=(1, 2)), np.flatnonzero(G.any(axis=(0, 1)))
        G = G[used][:, kept[:, None], kept]
        return cls(lambda z: np.tensordot(z, G, 1), delays[used], len(kept))

    def _radii(self, x: float, angles: Floats) -> Floats:
        """The first phase is zero, since a common one does not matter."""
        z = np.exp(-x * self.delays + 1j * np.insert(angles, 0, 0, axis=1))
        return np.asarray(np.abs(np.linalg.eigvals(self._matrices(z))).max(axis=1))

    @cached_property
    def _critical(self) -> tuple[float, Floats]:
        """Newton's method on the logarithm of the radius, which is convex in x."""
        x, angles = 0.0, np.zeros(0)
        if not len(self.delays):
            return -math.inf, angles
        nudge = 1e-6 / self.delays.max()
        for _ in range(40):
            radius, angles = torus_maximum(partial(self._radii, x), len(self.delays) - 1, self._size)
            if radius == 0:
                return -math.inf, angles
            if len(self.delays) == 1:
                return math.log(radius) / self.delays[0], angles
            slope = math.log(self._radii(x - nudge, angles[None])[0] / radius) / nudge
            step = math.log(radius) / float(np.clip(slope, self.delays.min(), self.delays.max()))
            x = max(x + step, -600 / self.delays.max())
            if abs(step) < 1e-8 / self.delays.max() or out_of_time():
                break
        return x, angles

    @property
    def abscissa(self) -> float:
        """The strong abscissa; minus infinity for a retarded system."""
        return float(self._critical[0])

    @property
    def worst_phases(self) -> Floats:
        """A phase for each delay at which the radius is attained."""
        return np.insert(self._critical[1], 0, 0)
