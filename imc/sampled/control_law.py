"""The sampled controller in the frequency domain, whether its blocks are matrices or sections."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from imc.common.realisation import Roots
from imc.sampled.predictor import taps_response
from imc.sampled.sections import Cascade
from imc.sampled.zero_order_hold import SampledSystem
from qpspec._support.arguments import Array

Block = TypeVar("Block", SampledSystem, Cascade)


@dataclass(frozen=True, eq=False)
class ControlLaw(Generic[Block]):
    """``u = q (e + inner u)`` for the error ``e``; with a predictor's ``taps``, ``u = q e + inner u - taps u``."""

    q: Block
    inner: Block
    taps: Array | None

    @property
    def memory(self) -> int:
        return self.q.delay + self.inner.delay if self.taps is None else len(self.taps)

    @property
    def poles(self) -> Roots:
        return np.append(self.q.poles, self.inner.poles)

    def fraction(self, angles: NDArray[Any]) -> tuple[Roots, Roots]:
        """``Y`` and ``X`` in ``X u = Y e``."""
        q, inner = self.q.response(angles), self.inner.response(angles)
        return q, 1 - q * inner if self.taps is None else taps_response(self.taps, angles) - inner

    def sensitivity(self, plant: SampledSystem, angles: Array) -> Roots:
        Y, X = self.fraction(angles)
        with np.errstate(all="ignore"):
            P = plant.response(angles)
            return np.where(np.isfinite(P) | np.isnan(angles), X / (X + Y * P), 0)  # 0 at a pole of the plant
