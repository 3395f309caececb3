"""Taylor models of functions of the parameters alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from qpspec.kernel import elementary, taylor
from qpspec.kernel.taylor import Floats, Taylor
from qpspec.models.exact import to_number
from qpspec.models.families.coefficients import Atom, Coefficient, Monomial


class CoefficientModels:
    """Models of order 0 and exponent 0, from those of the ``parameters``. Each monomial is enclosed once."""

    def __init__(self, parameters: Mapping[str, Taylor], count: int) -> None:
        self._known: dict[Monomial, Taylor] = {((Atom(name), 1),): model for name, model in parameters.items()}
        self._known[()] = Taylor(np.ones((1, count)), np.zeros(count))

    @classmethod
    def on_boxes(cls, names: Sequence[str], values: Floats, spreads: Floats) -> CoefficientModels:
        return cls({name: taylor.parameter(values, spreads, i) for i, name in enumerate(names)}, values.shape[1])

    def monomial(self, monomial: Monomial) -> Taylor:
        if monomial not in self._known:
            atom, power = monomial[-1]
            if len(monomial) > 1:
                model = taylor.multiply(self.monomial(monomial[:-1]), self.monomial(monomial[-1:]))
            elif power == 1:
                model = elementary.plain(_function(atom, self.coefficient(atom.argument)))
            elif power == -1:
                model = elementary.plain(elementary.inverse(self.monomial(((atom, 1),))))
            else:
                model = taylor.multiply(*(self.monomial(((atom, own),)) for own in (power // 2, power - power // 2)))
            self._known[monomial] = model
        return self._known[monomial]

    def coefficient(self, coefficient: Coefficient) -> Taylor:
        terms = ((self.monomial(monomial), number) for monomial, number in (coefficient.terms or {(): 0}).items())
        return taylor.add(
            [model if number == 1 else taylor.scaled(model, to_number(number)) for model, number in terms]
        )


def _function(atom: Atom, x: Taylor) -> Taylor:
    """On the part of each cell where it is defined."""
    if atom.kind in ("sin", "cos"):
        return elementary.sine(x, quarter_turns=atom.kind == "cos")
    if atom.kind == "power":
        return elementary.real_power(x, float(atom.exponent))
    functions: dict[str, Callable[[Taylor], Taylor]] = {
        "exp": elementary.exp,
        "log": elementary.log,
        "inverse": elementary.inverse,
    }
    return functions[atom.kind](x)
