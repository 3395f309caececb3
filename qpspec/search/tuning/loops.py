"""`Loop`: all that the search knows of one family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Literal, Protocol, TypeAlias

import numpy as np

from qpspec.functions.tunable.system import TunableSystem
from qpspec.kernel.taylor import Floats
from qpspec.search.tuning.abscissa import Abscissa, Rightmost
from qpspec.search.tuning.gains import PeakGain, quadratic_gain, strong_limit

Sloped: TypeAlias = tuple[float, Floats]  # a value and its gradient
NormKind: TypeAlias = Literal["hinf", "h2"]


class Undefined(ArithmeticError):
    """A family has no model, or no estimate, at a point."""


class View(Protocol):
    """A family at one point."""

    @property
    def abscissa(self) -> float:
        """The strong one."""

    def smoothed(self, width: float) -> Sloped:
        """The abscissa, with its kinks rounded off over about this ``width``."""

    def norm(self, kind: NormKind) -> Sloped: ...


class Loop(ABC):
    """It may remember where to look, so each run has its own copy."""

    system: TunableSystem | None = None

    @abstractmethod
    def at(self, x: Floats, careful: bool = False) -> View:
        """Raises `Undefined` or `LinAlgError`. A ``careful`` look must come first, and improves the later ones."""

    def watch(self, root: complex | None, frequency: float) -> None:  # noqa: B027
        """Take note of a root, or of the frequency of a peak, that a proof has found."""

    def feedthrough_parameters(self, x: Floats) -> list[int] | None:
        """Those that move the gain at infinite frequency; None if that is known to be zero."""
        return []


class SystemLoop(Loop):
    system: TunableSystem

    def __init__(self, system: TunableSystem) -> None:
        self.system, self._abscissa, self._peak = system, Abscissa(system), PeakGain()

    def at(self, x: Floats, careful: bool = False) -> View:
        if (here := self.system.at(x)) is None:
            raise Undefined
        return _SystemView(self._abscissa.survey(here) if careful else self._abscissa(here), self._peak, careful)

    def watch(self, root: complex | None, frequency: float) -> None:
        if root is not None:
            self._abscissa.watch(root)
        if 0 < frequency < np.inf:
            self._peak.watch(frequency)

    def feedthrough_parameters(self, x: Floats) -> list[int] | None:
        if (here := self.system.at(x)) is None:
            return []
        try:
            gain, gradient = strong_limit(here).gain_and_gradient()
        except np.linalg.LinAlgError:
            return []
        return np.flatnonzero(np.abs(gradient * x) > 1e-9 * gain).tolist() if gain > 1e-14 else None


class _SystemView:
    def __init__(self, rightmost: Rightmost, peak: PeakGain, careful: bool) -> None:
        self.rightmost, self.abscissa, self.smoothed = rightmost, rightmost.value, rightmost.smoothed
        self._peak = peak.survey if careful else peak

    def norm(self, kind: NormKind) -> Sloped:
        return (self._peak if kind == "hinf" else quadratic_gain)(self.rightmost.here, self.rightmost.roots)
