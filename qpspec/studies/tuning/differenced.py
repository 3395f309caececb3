"""The slow way to search: by the analyses themselves and their differences, for what has no state-space form."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from qpspec._support.errors import InputError
from qpspec.analysis.measures.h2 import h2_norm
from qpspec.analysis.norms.calls import hinf_norm
from qpspec.analysis.stability.abscissa import spectral_abscissa
from qpspec.kernel.taylor import Floats
from qpspec.search.tuning.loops import Loop, NormKind, Sloped, Undefined
from qpspec.studies.tuning.request import Tunable

_STEP = 1e-7

_MEASURES: dict[str, Callable[[Any], Any]] = {
    "abscissa": lambda model: spectral_abscissa(model, strong=True),
    "hinf": lambda model: hinf_norm(model, 1e-6, strong=True),
    "h2": h2_norm,
}


class DifferencedLoop(Loop):
    def __init__(self, subject: Tunable, names: tuple[str, ...]) -> None:
        self._subject, self._names = subject, names

    def __deepcopy__(self, memo: Any) -> DifferencedLoop:
        return self

    def at(self, x: Floats, careful: bool = False) -> _Differences:
        return _Differences(self, x)

    def measured(self, kind: str, x: Floats) -> float:
        try:
            return float(_MEASURES[kind](self._subject.model(dict(zip(self._names, x.tolist(), strict=True)))))
        except InputError:
            raise Undefined from None

    def sloped(self, kind: str, x: Floats, value: float) -> Sloped:
        gradient = np.zeros(len(x))
        for i in (self._names.index(name) for name in self._subject.names if math.isfinite(value)):
            moved = x.copy()
            moved[i] += _STEP * (abs(x[i]) or 1e-2)
            gradient[i] = (self.measured(kind, moved) - value) / (moved[i] - x[i])
        return value, gradient


class _Differences:
    def __init__(self, loop: DifferencedLoop, x: Floats) -> None:
        self._loop, self._x, self.abscissa = loop, x, loop.measured("abscissa", x)

    @cached_property
    def _sloped_abscissa(self) -> Sloped:
        return self._loop.sloped("abscissa", self._x, self.abscissa)

    def smoothed(self, width: float) -> Sloped:
        return self._sloped_abscissa

    def norm(self, kind: NormKind) -> Sloped:
        return self._loop.sloped(kind, self._x, self._loop.measured(kind, self._x))
