"""The closed loop's transfer functions, built so that the model's factors cancel and no other does.

With the model ``G = (n / d) U`` (``n / d`` inverted, ``U`` all-pass and delay), ``Q = F d / n`` and a true plant ``P``:

    R = P d / n,    mismatch = (P - G) Q = F (R - U),    return difference = 1 + mismatch * exp(-theta*s).

Only ``n`` and ``d`` are ever cancelled. Both are proved stable, so no unstable or marginal mode of ``P`` can be lost.
With an unstable model, `PredictorLoop` cancels nothing.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import qpspec as qp
from imc.synthesis.plant import PlantModel, scalar_model


def true_plant(plant: Any) -> qp.TransferFunction | qp.Family:
    """``plant`` as a transfer function, or as a family if it has free parameters."""
    model = qp.parse(plant) if isinstance(plant, str) else plant
    return model if isinstance(model, qp.Family) else scalar_model(model, "the true plant")


@dataclass(frozen=True)
class Loop:
    """A controller closed around ``plant``, which is a transfer function or a family."""

    model: PlantModel
    filter: qp.TransferFunction
    q: qp.TransferFunction
    theta: Fraction
    plant: Any

    @cached_property
    def _delay(self) -> qp.QuasiPolynomial:
        return qp.exp(-self.theta * qp.s)

    @cached_property
    def _ratio(self) -> Any:
        n, d = self.model.inverted_numerator, self.model.denominator
        if isinstance(self.plant, qp.Family):
            return self.plant / (n / d)  # a quotient drops what the denominators share, so this cancels d
        return qp.minreal(self.plant.num / n) * qp.minreal(d / self.plant.den)

    @cached_property
    def mismatch(self) -> Any:
        return self.filter * (self._ratio - self.model.uninverted)

    @cached_property
    def _return_difference(self) -> Any:
        difference = 1 + self.mismatch * self._delay
        if not isinstance(self.plant, qp.Family):
            return difference
        # A family has no minreal. Two quotients by 1/n cancel n instead: the first takes it out of the denominator,
        # the second out of the numerator. The ratio R could not be treated so, as it is zero when the gain is.
        inverse = 1 / self.model.inverted_numerator
        return inverse / (1 / (difference / inverse))

    @property
    def sensitivity(self) -> Any:
        return (1 - self.filter * self.model.uninverted * self._delay) / self._return_difference

    @property
    def complementary_sensitivity(self) -> Any:
        if isinstance(self.plant, qp.Family):
            return 1 - self.sensitivity
        return self.filter * self._ratio * self._delay / self._return_difference

    @property
    def control_sensitivity(self) -> Any:
        return self.q * self._delay / self._return_difference


@dataclass(frozen=True)
class PredictorLoop:
    """The controller ``forward / backward``, two stable blocks with their delays, closed around ``plant``.

    The denominator of each sensitivity is the loop's whole characteristic function, but for stable poles of the blocks.
    """

    model: PlantModel
    forward: qp.TransferFunction
    backward: qp.TransferFunction
    plant: Any

    @cached_property
    def _return_difference(self) -> Any:
        return self.backward + self.forward * self.plant

    @property
    def sensitivity(self) -> Any:
        return self.backward / self._return_difference

    @property
    def complementary_sensitivity(self) -> Any:
        return self.forward * self.plant / self._return_difference

    @property
    def control_sensitivity(self) -> Any:
        return self.forward / self._return_difference

    @cached_property
    def mismatch(self) -> Any:
        """``(plant - model)`` times the control sensitivity of the loop with the model; stable only if the plant has
        no unstable pole but the model's."""
        n, d = self.model.transfer_function.num, self.model.denominator
        difference = self.plant.num * qp.minreal(d / self.plant.den) - n
        return difference * (self.forward / (self.backward * d + self.forward * n))
