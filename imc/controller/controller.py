"""`Controller`: a finished design, and the questions that can be asked of it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.display import Summary, roots_text
from imc.common.plots import plot_gain
from imc.common.realisation import Roots, StateSpace, Zpk
from imc.controller.results import Rejection, Robustness
from imc.sampled.controller import SampledController
from imc.sampled.discretisation import ContinuousDesign, discretize
from imc.synthesis.closed_loop import Loop, true_plant
from imc.synthesis.interpolation import unit_gain_filter
from imc.synthesis.plant import PlantModel, exact_product, scalar_model
from imc.synthesis.targets import PeriodicSignal
from qpspec._support.arguments import interval, positive_number, real_number
from qpspec._support.display import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Controller(Summary):
    """The internal model controller ``u = Q(s) exp(-theta*s) (r - y + y_model)``, from `design` or `load`.

    ``Q = F / G``, where ``F`` is the filter and ``G`` is the model's minimum-phase part.

    Attributes
    ----------
    model
        The plant model: ``.transfer_function``, ``.zeros``, ``.poles``, ``.gain``, ``.delay`` and ``.uninverted``.
    exact_theta
        The controller's delay as a fraction; ``theta`` is the float.
    main_poles, extra_poles
        The filter's poles: ``2k + 1`` from LQR or by hand, and those that raise its relative degree.
    filter_zeros
        Its zeros. Its gain follows from ``F(0) = 1``.
    state_weight
        The LQR state weight over the input weight, a float or a matrix; None if the poles were given by hand.
    """

    model: PlantModel
    _signal: PeriodicSignal
    exact_theta: Fraction
    main_poles: Roots
    extra_poles: Roots
    filter_zeros: Roots
    state_weight: float | NDArray[np.float64] | None

    @property
    def plant(self) -> qp.TransferFunction:
        """The plant model with its delay."""
        return self.model.transfer_function

    @property
    def frequencies(self) -> NDArray[np.float64]:
        """The rejected frequencies in rad/s, increasing. The constant is rejected too."""
        return self._signal.frequencies

    @property
    def period(self) -> float | None:
        """None for a design from ``frequencies``."""
        return None if self._signal.period is None else float(self._signal.period)

    @property
    def harmonics(self) -> tuple[int, ...] | None:
        """The rejected multiples of the base frequency; None for a design from ``frequencies``."""
        return self._signal.harmonics

    @property
    def theta(self) -> float:
        """The controller's delay."""
        return float(self.exact_theta)

    @property
    def filter_poles(self) -> Roots:
        return np.concatenate([self.main_poles, self.extra_poles])

    @property
    def filter_order(self) -> int:
        return len(self.filter_poles)

    @property
    def relative_degree(self) -> int:
        """The filter's."""
        return self.filter_order - len(self.filter_zeros)

    @property
    def order(self) -> int:
        """The number of states of ``Q``: the filter's poles and the model's zeros."""
        return self.filter_order + len(self.model.zeros)

    @property
    def decay_rate(self) -> float:
        """The distance of the filter's slowest pole from the imaginary axis."""
        return float(-self.filter_poles.real.max())

    @cached_property
    def filter(self) -> qp.TransferFunction:
        """``F``, in factors, with ``F(0) = 1`` exactly."""
        gain = exact_product(self.filter_poles) / exact_product(self.filter_zeros)
        return qp.zpk(self.filter_zeros, self.filter_poles, gain)

    @cached_property
    def q(self) -> qp.TransferFunction:
        """``Q``, without the delay ``theta``."""
        return self.filter * self.model.denominator / self.model.inverted_numerator

    @cached_property
    def _q_zpk(self) -> Zpk:
        """``Q`` as ``.zeros``, ``.poles`` and ``.gain``, in doubles."""
        F, G = unit_gain_filter(self.filter_zeros, self.filter_poles), self.model.inverted
        return Zpk(np.concatenate([F.zeros, G.poles]), np.concatenate([F.poles, G.zeros]), F.gain / G.gain)

    def state_space(self) -> StateSpace:
        """``(A, B, C, D)`` of ``Q``, without the delay ``theta``: a well-conditioned cascade of small sections."""
        return self._q_zpk.state_space()

    def _loop(self, plant: Any) -> Loop:
        return Loop(self.model, self.filter, self.exact_theta, self.plant if plant is None else true_plant(plant))

    def sensitivity(self, plant: Any = None) -> Any:
        """``S``, from an output disturbance to the output.

        ``plant`` is the true plant with its own delay, by default the model. It may be any model, text, or a
        `qpspec.Family`, which gives a family. The model's own poles and zeros, which are stable, cancel where the
        true plant shares them; no other mode does.

        Examples
        --------
        >>> import imc
        >>> c = imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)
        >>> qp.stability(c.sensitivity("1.2*exp(-0.21*s)/(0.1*s + 1)")).verdict
        'stable'
        """
        return self._loop(plant).sensitivity

    def complementary_sensitivity(self, plant: Any = None) -> Any:
        """``T = 1 - S``, from the reference to the output. ``plant`` is as in `sensitivity`."""
        return self._loop(plant).complementary_sensitivity

    def control_sensitivity(self, plant: Any = None) -> Any:
        """From the reference, or minus the output disturbance, to the plant's input. ``plant`` as in `sensitivity`."""
        return self._loop(plant).control_sensitivity(self.q)

    def robustness(self, plant: Any) -> Robustness:
        """The small-gain bound and the exact stability verdict for the true ``plant``.

        Examples
        --------
        >>> import imc
        >>> c = imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)
        >>> result = c.robustness(1.5 * c.plant)
        >>> result.small_gain_holds, result.stability.verdict
        (True, 'stable')
        """
        loop = self._loop(scalar_model(plant, "the true plant"))
        return Robustness(qp.hinf_norm(loop.mismatch), qp.stability(loop.sensitivity), loop.mismatch, self.frequencies)

    def rejection(self, percent: float, plant: Any = None) -> Rejection:
        """What is left of each targeted frequency if the true period is ``percent`` % longer (negative: shorter).

        A true ``plant`` with which the loop is not stable is refused, as nothing settles then.

        Examples
        --------
        >>> import imc
        >>> c = imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)
        >>> bool(c.rejection(0).worst < 1e-12 < c.rejection(1).worst < 0.5)
        True
        """
        if (error := real_number(percent, "percent")) <= -100:
            raise qp.InputError(f"percent must be above -100, but it is {error:g}")
        S = self.sensitivity(None if plant is None else scalar_model(plant, "the true plant"))
        if plant is not None and (verdict := qp.stability(S).verdict) != "stable":
            raise qp.InputError(f"the loop with this plant is {verdict}, so there is no steady state to judge")
        omega = self.frequencies / (1 + error / 100)
        return Rejection(error, omega, np.abs(S(1j * omega)))

    def discretize(self, dt: float, *, method: str = "exact", saturation: Any = None) -> SampledController:
        """The sampled controller for the sample time ``dt``. Delays need not be whole samples.

        ``method="exact"`` imposes the rejection conditions on the sampled loop; ``"zoh"`` is the paper's plain
        zero-order hold, which leaves about ``ω dt`` of the harmonic at ``ω``. ``saturation``, a magnitude or
        ``(low, high)``, limits the output, which the internal model then sees too.
        """
        design = ContinuousDesign(self._q_zpk, self.theta, self.model.rational, self.model.delay, self.frequencies)
        return discretize(design, dt, method, saturation)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The gains of the ideal sensitivity and of the filter."""
        return plot_gain({"sensitivity |S|": self.sensitivity(), "filter |F|": self.filter}, self.frequencies, ax)

    def _headline(self) -> str:
        count = len(self.frequencies)
        one, many = ("harmonic", "harmonics") if self.period else ("frequency", "frequencies")
        base = f" of period {self.period:.12g}" if self.period else ""
        return f"Internal model controller that rejects a constant and {count} {one if count == 1 else many}{base}"

    def _table(self) -> Table:
        weight = self.state_weight
        method = (
            "by hand" if weight is None else "LQR, matrix weight" if np.ndim(weight) else f"LQR, weight {weight:.6g}"
        )
        rows = [
            ["frequencies (rad/s)", roots_text(self.frequencies, 8)],
            ["controller delay theta", f"{self.theta:.12g}"],
            ["filter order", f"{self.filter_order} (relative degree {self.relative_degree})"],
            ["controller order", str(self.order)],
            ["main poles", method],
            ["extra poles", roots_text(self.extra_poles) or "none"],
            ["slowest decay rate", f"{self.decay_rate:.6g}"],
        ]
        if len(self.model.unstable_zeros):
            rows.append(["uninverted zeros", roots_text(self.model.unstable_zeros)])
        return [], rows


def at_rest(controller: Controller | SampledController, dt: float | None, saturation: Any) -> SampledController:
    """A fresh sampled controller that keeps within ``saturation`` as well as its own limits."""
    if isinstance(controller, Controller):
        return controller.discretize(default_dt(controller) if dt is None else dt, saturation=saturation)
    if not isinstance(controller, SampledController):
        raise qp.InputTypeError(f"controller must come from imc.design, not be a {type(controller).__name__}")
    if dt is not None and not math.isclose(positive_number(dt, "dt"), controller.dt, rel_tol=1e-9):
        raise qp.InputError(f"the controller was sampled every {controller.dt:g} s, but is to run every {dt:g} s")
    low, high = interval(saturation, "saturation", with_zero=True)
    return controller._with_limits(max(low, controller.saturation[0]), min(high, controller.saturation[1]))


def default_dt(controller: Controller) -> float:
    """The largest power of ten that gives the highest frequency at least 50 samples a period."""
    return float(f"1e{math.floor(math.log10(math.tau / controller.frequencies[-1] / 50) + 1e-9)}")
