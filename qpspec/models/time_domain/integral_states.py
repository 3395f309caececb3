"""A system with distributed delays as a larger one with plain delays, for simulation.

The state ``w_k(t)``, the integral of ``r**k exp(z r) / k!`` times ``v(t - a - r)`` for r from 0 to L, obeys
``w_k' = z w_k + w_(k - 1) - L**k exp(z L) / k! v(t - a - L)``, where ``w_(-1)`` is ``v(t - a)``.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError
from qpspec.models.distributed.quotients import Integral, Quotient
from qpspec.models.exact import to_number
from qpspec.models.factors import Product
from qpspec.models.state_space.arguments import DELAY_KEYWORDS
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.distributed_system import DistributedSystem
from qpspec.models.time_domain.fading_integrals import fading

_NODES = 200


class NoStates(InputError):
    """A block is no sum of delays and of integrals over finite times."""


class _Chain(NamedTuple):
    """The states from ``first`` on, of one rate and one component of x or u. A complex rate has pairs of them."""

    first: int
    weights: list[complex]  # of each w_k
    rate: complex
    start: Fraction
    length: Fraction
    source: str  # "A" for x and "B" for u
    column: int

    @property
    def width(self) -> int:
        return 2 if self.rate.imag else 1

    def place(self, k: int) -> slice:
        return slice(self.first + k * self.width, self.first + (k + 1) * self.width)

    def parts(self, value: complex) -> list[float]:
        return [value.real, value.imag][: self.width]


def _summands(product: Product) -> Iterator[tuple[complex, Fraction, Integral | None]]:
    """The gain, the delay and the integral, if any, of each."""
    (factor, power), *others = product.factors.items() or [(None, 1)]
    if others or power > 1 or (factor and not isinstance(factor, Quotient) and factor.degree):
        raise NoStates("the system can be simulated only if each of its blocks is an integral over a finite time")
    if factor is None or (isinstance(factor, Quotient) and factor.integral):
        yield to_number(product.gain), product.delay, getattr(factor, "integral", None)
    elif isinstance(factor, Quotient):
        yield from (part for term in factor.terms for part in _summands(term.scaled(product.gain, product.delay)))
    else:
        yield from ((to_number(coefs[0]), delay, None) for delay, coefs in product.rows)


class IntegralStates:
    """``system`` has the states of ``model``, and then those of its integrals."""

    def __init__(self, model: DistributedSystem, horizon: float) -> None:
        base, self._chains, self._size = model._base, list[_Chain](), model.states
        self._terms: dict[str, list[tuple[Fraction, Any, Any, Any]]] = {name: [] for name in DELAY_KEYWORDS}
        for name in DELAY_KEYWORDS:
            for k, (matrix, delay) in enumerate(zip(getattr(base, name), base._terms[name].delays, strict=True)):
                block = model._blocks.get((name, k))
                if block is not None and block._den.factors:
                    raise NoStates("the system can be simulated only if its integrals are over finite times")
                product = Product(1, delay) if block is None else fading(block._num, horizon)
                for gain, start, integral in _summands(product):
                    if integral:
                        self._add_integral(name, matrix, gain, start, integral)
                    else:
                        self._terms[name].append((start, slice(len(matrix)), slice(matrix.shape[1]), gain * matrix))
        size, mass = self._size, np.eye(self._size)
        mass[: model.states, : model.states] = base.E
        shapes = {"A": (size, size), "H": (size, size), "B": (size, base.inputs)}
        shapes |= {"C": (base.outputs, size), "D": (base.outputs, base.inputs)}
        arguments: dict[str, Any] = {"E": mass} if "E" in base._given else {}
        for name, terms in self._terms.items():
            matrices = {delay: np.zeros(shapes[name]) for delay, *_ in terms}
            for delay, rows, columns, values in terms:
                matrices[delay][rows, columns] += np.real(values)
            if matrices and all(shapes[name]):
                arguments |= {name: list(matrices.values()), DELAY_KEYWORDS[name]: list(matrices)}
        self.system = DelaySystem(**arguments)

    def _add_integral(self, name: str, matrix: Any, gain: complex, start: Fraction, integral: Integral) -> None:
        source, target, now = "A" if name in "AC" else "B", "A" if name in "AB" else "C", Fraction(0)
        for rate in dict.fromkeys(rate for rate, _ in integral.kernel if rate.imag >= 0):
            count = 1 + max(power for own, power in integral.kernel if own == rate)
            weights = [gain * to_number(integral.kernel.get((rate, k), 0) * math.factorial(k)) for k in range(count)]
            z, length = complex(to_number(rate)), float(integral.length)
            for column in np.flatnonzero(matrix.any(axis=0)).tolist():
                self._chains.append(chain := _Chain(self._size, weights, z, start, integral.length, source, column))
                self._size += count * chain.width
                turn = np.array([[z.real, -z.imag], [z.imag, z.real]])[: chain.width, : chain.width]
                self._terms[source].append((start, chain.place(0), column, chain.parts(1)))
                for k, weight in enumerate(weights):
                    own, end = chain.place(k), -(length**k) * cmath.exp(z * length) / math.factorial(k)
                    self._terms["A"].append((now, own, own, turn))
                    self._terms["A"] += [(now, own, chain.place(k - 1), np.eye(chain.width))] if k else []
                    self._terms[source].append((start + integral.length, own, column, chain.parts(end)))
                    gains = np.outer(matrix[:, column], chain.parts(chain.width * weight.conjugate()))
                    self._terms[target].append((now, slice(len(matrix)), own, gains))

    def at_start(self, past: Callable[[float], NDArray[Any]], states: int) -> NDArray[np.float64]:
        """The states of the integrals, from x at the times up to 0. The input is 0 before."""
        nodes, shares = np.polynomial.legendre.leggauss(_NODES)
        values, samples = np.zeros(self._size), {}
        for chain in (chain for chain in self._chains if chain.source == "A"):
            lags = (nodes + 1) / 2 * float(chain.length)
            if (key := (chain.start, chain.length)) not in samples:
                samples[key] = np.array([past(-float(chain.start) - lag) for lag in lags.tolist()])
            weighted = shares * float(chain.length) / 2 * np.exp(chain.rate * lags) * samples[key][:, chain.column]
            for k in range(len(chain.weights)):
                values[chain.place(k)] = chain.parts(weighted @ lags**k / math.factorial(k))
        return values[states:]
