"""`DelaySystem`: state-space models with delays."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpspec._support.arguments import whole_number
from qpspec._support.errors import InputError
from qpspec.models.algebra import QuasiPolynomial, TransferFunction, quasipolynomial, transfer_function
from qpspec.models.evaluation import as_points
from qpspec.models.state_space.descriptor import Constraints, index_one_constraints
from qpspec.models.state_space.matrix_terms import MatrixTerms, identity, no_terms, read_terms
from qpspec.models.state_space.pencil import Part, Pencil

# Each keyword that takes matrices, and the keyword of their delays.
DELAY_KEYWORDS = {
    "A": "delays",
    "H": "neutral_delays",
    "B": "input_delays",
    "C": "output_delays",
    "D": "feedthrough_delays",
}
_BATCH_ENTRIES = 2**20


def _matrices(name: str) -> Any:
    return property(lambda self: self._terms[name].values, doc=f"The matrices {name}, stacked and rounded to doubles.")


def _delays(name: str) -> Any:
    return property(lambda self: self._terms[name].times, doc=f"The delay of each matrix of {name}.")


class DelaySystem:
    """A linear state-space system with delays, held exactly. It is immutable.

    ::

        E x'(t) + sum_k H[k] x'(t - neutral_delays[k])
             = sum_k A[k] x(t - delays[k]) + sum_k B[k] u(t - input_delays[k])
        y(t) = sum_k C[k] x(t - output_delays[k]) + sum_k D[k] u(t - feedthrough_delays[k])

    Parameters
    ----------
    A, H, B, C, D
        Each is one matrix or a list of matrices. A float means its shortest decimal. Without ``B`` there are no
        inputs, and without ``C`` the outputs are the states.
    delays, neutral_delays, input_delays, output_delays, feedthrough_delays
        A delay for each matrix. A single matrix has none by default; neutral delays are positive.
    E
        The identity by default. If it is singular, the system must be of index one.

    Examples
    --------
    >>> system = DelaySystem([[[0, 1], [-2, -3]], [[0, 0], [-1, 0]]], [0, 0.5], B=[0, 1], C=[1, 0])
    >>> system
    DelaySystem(2 states, 1 input, 1 output, delays 0.5)
    >>> system.characteristic()
    QuasiPolynomial(s^2 + 3*s + 2 + exp(-0.5*s))
    """

    def __init__(
        self,
        A: Any,
        delays: Any = None,
        *,
        E: Any = None,
        H: Any = None,
        neutral_delays: Any = None,
        B: Any = None,
        input_delays: Any = None,
        C: Any = None,
        output_delays: Any = None,
        D: Any = None,
        feedthrough_delays: Any = None,
    ) -> None:
        given = {"A": read_terms(A, delays, "A", "delays")}
        if E is not None:
            given["E"] = read_terms(E, None, "E", "")
        states = given["A"].values.shape[1]
        optional = [(H, neutral_delays), (B, input_delays), (C, output_delays), (D, feedthrough_delays)]
        for name, (matrices, times) in zip("HBCD", optional, strict=True):
            if matrices is not None:
                column = name == "B" and states > 1
                given[name] = read_terms(matrices, times, name, DELAY_KEYWORDS[name], column=column)
            elif times is not None:
                raise InputError(f"{DELAY_KEYWORDS[name]} is given without {name}")
        if "H" in given and not all(given["H"].delays):
            raise InputError("H needs positive neutral_delays; a derivative without delay belongs in E")
        if "D" in given and "B" not in given:
            raise InputError("D is given without B")
        inputs = given["B"].values.shape[2] if "B" in given else 0
        outputs = given["C"].values.shape[1] if "C" in given else states
        if "D" in given and given["D"].values.shape == (1, 1, 1) and not given["D"].values.any():
            del given["D"]  # D=0 fits any shape
        shapes = dict.fromkeys("AEH", (states, states))
        shapes |= {"B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}
        for name, terms in given.items():
            if terms.values.shape[1:] != shapes[name]:
                found, wanted = ("{} by {}".format(*shape) for shape in (terms.values.shape[1:], shapes[name]))
                raise InputError(f"mismatched shapes: {name} is {found} but must be {wanted}")
        self._given = tuple(given)
        self._terms = {name: identity(states) if name in "EC" else no_terms(*shapes[name]) for name in shapes} | given
        self._pencil = Pencil(states, self._state_parts())
        self._constraints: Constraints = index_one_constraints(self._pencil) if E is not None else {}

    A, delays = _matrices("A"), _delays("A")
    H, neutral_delays = _matrices("H"), _delays("H")
    B, input_delays = _matrices("B"), _delays("B")
    C, output_delays = _matrices("C"), _delays("C")
    D, feedthrough_delays = _matrices("D"), _delays("D")

    @property
    def E(self) -> NDArray[Any]:
        return self._terms["E"].values[0]

    @property
    def states(self) -> int:
        return self._pencil.size

    @property
    def inputs(self) -> int:
        return self.B.shape[2]

    @property
    def outputs(self) -> int:
        return self.C.shape[1]

    @property
    def is_real(self) -> bool:
        """Whether all entries are real."""
        return not any(np.iscomplexobj(terms.values) for terms in self._terms.values())

    def exact_arguments(self) -> dict[str, Any]:
        """The keywords that rebuild the system without loss: ``DelaySystem(**system.exact_arguments()) == system``.

        Only those that were given appear. ``E`` is a matrix as nested lists; ``A``, ``H``, ``B``, ``C`` and ``D`` are
        lists of such, each with its list of delays. Numbers are exact: ints, fractions, or complex numbers whose
        ``.real`` and ``.imag`` are.

        Examples
        --------
        >>> DelaySystem([-0.1], [2]).exact_arguments()
        {'A': [[[Fraction(-1, 10)]]], 'delays': [Fraction(2, 1)]}
        """
        arguments: dict[str, Any] = {}
        for name in self._given:
            terms = self._terms[name]
            if name == "E":
                arguments[name] = terms.exact[0].tolist()
            else:
                arguments |= {name: terms.exact.tolist(), DELAY_KEYWORDS[name]: list(terms.delays)}
        return arguments

    def characteristic(self) -> QuasiPolynomial:
        """The exact determinant of `characteristic_matrix`; a `LimitError` for a large, dense system."""
        return quasipolynomial(self._pencil.determinant())

    def transfer_function(self, output: int = 0, input: int = 0) -> TransferFunction:
        """The exact transfer function from one input to one output, over `characteristic`: no mode is cancelled."""
        return transfer_function(self._channel(output, input).determinant(), self._pencil.determinant())

    def characteristic_matrix(self, s: ArrayLike) -> NDArray[np.complex128]:
        """``s E + s sum H[k] exp(-s neutral_delays[k]) - sum A[k] exp(-s delays[k])`` at a number or an array."""
        points = as_points(s)
        flat = points.ravel()
        with np.errstate(all="ignore"):
            matrices = flat[:, None, None] * (self.E + self._terms["H"](flat)) - self._terms["A"](flat)
        return matrices.reshape(*points.shape, self.states, self.states)

    def __call__(self, s: ArrayLike) -> Any:
        """The transfer matrix at ``s``, of shape ``(*s.shape, outputs, inputs)``; infinite at a root.

        A system with one input and one output gives plain numbers, as a transfer function does.
        """
        self._require_inputs("a transfer matrix")
        points = as_points(s)
        batches = np.array_split(points.ravel(), 1 + points.size * self.states**2 // _BATCH_ENTRIES)
        with np.errstate(all="ignore"):
            values = np.concatenate([self._transfer_matrices(batch) for batch in batches])
        shape = () if self.inputs == self.outputs == 1 else (self.outputs, self.inputs)
        return values.reshape(points.shape + shape)[()]

    def _transfer_matrices(self, points: NDArray[Any]) -> NDArray[Any]:
        B, C, D = (self._terms[name](points) for name in "BCD")
        try:
            return C @ np.linalg.solve(self.characteristic_matrix(points), B) + D
        except np.linalg.LinAlgError:
            if len(points) == 1:
                return np.full_like(D, np.inf)
            return np.concatenate([self._transfer_matrices(half) for half in np.array_split(points, 2)])

    def _require_inputs(self, purpose: str) -> None:
        if not self.inputs:
            raise InputError(f"the system has no inputs: {purpose} needs B")

    def _state_parts(self) -> list[Part]:
        return [Part(self._terms["E"], 1), Part(self._terms["H"], 1), Part(self._terms["A"], 0, -1)]

    def _bordered(self, B: MatrixTerms, C: MatrixTerms, D: MatrixTerms) -> Pencil:
        """Rosenbrock's matrix ``[[characteristic matrix, -B], [C, D]]``, padded with zeros to a square."""
        n = self.states
        border = [Part(B, 0, -1, 0, n), Part(C, 0, 1, n, 0), Part(D, 0, 1, n, n)]
        return Pencil(n + max(D.values.shape[1:]), self._state_parts() + border)

    @cached_property
    def _rosenbrock(self) -> Pencil:
        return self._bordered(*(self._terms[name] for name in "BCD"))

    def _channel(self, output: int, input: int) -> Pencil:
        self._require_inputs("a transfer function")
        for name, index, count in (("output", output, self.outputs), ("input", input, self.inputs)):
            if whole_number(index, name, least=0) >= count:
                raise InputError(f"{name} must be below {count}, the number of {name}s, but it is {index}")
        if self.inputs == self.outputs == 1:
            return self._rosenbrock
        row, column, whole = slice(output, output + 1), slice(input, input + 1), slice(None)
        B, C, D = (self._terms[name] for name in "BCD")
        return self._bordered(B.window(whole, column), C.window(row, whole), D.window(row, column))

    def __eq__(self, other: object) -> bool:
        """The same matrices and delays, in the same order."""
        if not isinstance(other, DelaySystem):
            return NotImplemented
        return all(terms.same_as(other._terms[name]) for name, terms in self._terms.items())

    def __hash__(self) -> int:
        return hash((self.states, self.inputs, self.outputs, self._terms["A"].delays))

    def __repr__(self) -> str:
        counts = {"state": self.states} | ({"input": self.inputs, "output": self.outputs} if self.inputs else {})
        parts = [f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        parts += ["descriptor"] * bool(self._constraints) + ["neutral"] * bool(self.H.any())
        delays = sorted({delay for terms in self._terms.values() for delay in terms.delays} - {Fraction(0)})
        listed = "delays " + ", ".join(f"{float(delay):g}" for delay in delays)
        parts.append("no delay" if not delays else listed if len(delays) < 7 else f"{len(delays)} delays")
        return f"DelaySystem({', '.join(parts)})"
