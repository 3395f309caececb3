"""A family as Rosenbrock's matrix ``[[M, -B], [C, D]] = sum_k (Q[k] + s P[k]) exp(-times[k] s)``, in doubles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputError
from qpspec.functions.tunable.formulas import Formulas
from qpspec.kernel.taylor import Complexes, Floats
from qpspec.models.distributed.quotients import cleared_ratio
from qpspec.models.exact import to_number
from qpspec.models.factors import ONE, Product
from qpspec.models.families.coefficients import Unsupported
from qpspec.models.families.forms import Parametric
from qpspec.models.families.sums import symbolic
from qpspec.models.interconnection.blocks import ImproperSystem, finished
from qpspec.models.interconnection.ratios import Ratio
from qpspec.models.interconnection.realisation import ratio_network
from qpspec.models.state_space.block import Block
from qpspec.models.state_space.descriptor import combined_rows
from qpspec.models.state_space.matrix_terms import require_dense_size
from qpspec.models.state_space.varying_terms import Affine


class TunableSystem:
    """Entries are ``fixed + sum(number * weight)``; the weights and the delays are `Formulas`.

    Attributes
    ----------
    generic, pattern
        ``[Q, P]`` at an unremarkable point, and where they are not zero.
    spare_roots
        Roots that are no modes: a state-space form of a distributed delay has them.
    algebraic
        The rows without a derivative: the outputs, and the algebraic equations of a descriptor system.
    """

    def __init__(self, system: Any, names: Sequence[str]) -> None:
        n = self.states = system.states
        require_dense_size((n,))
        self.spare_roots = np.empty(0, dtype=complex)
        delays: dict[Any, int] = {Fraction(0): 0}
        weights: dict[Any, int] = {}
        parts = []  # power, delay, row, column, weight or -1, number
        for name, terms in system._terms.items():
            own = [delays.setdefault(delay, len(delays)) for delay in terms.delays]
            sign = -1 if name in "AB" else 1
            for (k, i, j), entry in terms.entries():
                place = int(name in "EH"), own[k], i + n * (name in "CD"), j + n * (name in "BD")
                for weight, number in entry.parts() if isinstance(entry, Affine) else [(None, entry)]:
                    index = -1 if weight is None else weights.setdefault(weight, len(weights))
                    parts.append(
                        (*place, index, sign * (number if isinstance(number, float | complex) else to_number(number)))
                    )
        table = np.array(parts).reshape(-1, 6)
        self._formulas, self._weights = Formulas([*weights, *delays], names), len(weights)
        self.is_real = self._formulas.is_real and not np.iscomplexobj(table)
        self._shape = 2, len(delays), n + system.outputs, n + system.inputs
        self._places = np.ravel_multi_index(tuple(table[:, :4].real.T.astype(int)), self._shape)
        self._owners, self._numbers = table[:, 4].real.astype(int), table[:, 5].real
        self._constraints = _constraints(system)
        self.algebraic = np.arange(self._shape[2]) >= n
        self.algebraic[list(self._constraints)] = True
        self._mixing = combined_rows(np.eye(self._shape[2]), self._constraints)
        self._unremarkable = 1 + np.sin(1 + np.arange(len(names)) ** 2) / 2
        values = self._formulas(self._unremarkable)[0][: self._weights]
        self.generic = self._assembled(np.where(np.isfinite(values), values, np.sqrt(2 + np.arange(self._weights))))
        self.generic[1, :, self.algebraic] = 0
        self.pattern = self.generic != 0

    def _assembled(self, weights: Floats) -> Floats:
        entries = self._numbers * np.append(weights, 1.0)[self._owners]
        values = np.bincount(self._places, entries, math.prod(self._shape)).reshape(self._shape)
        return np.asarray(self._mixing @ values if any(self._constraints.values()) else values, dtype=float)

    @property
    def delay_parameters(self) -> list[int]:
        """The parameters that are delays themselves."""
        return [i for i in self._formulas.bare[self._weights :] if i is not None]

    @property
    def shaping_parameters(self) -> list[int]:
        """Those that are no mere gains: they multiply the highest derivative, or do not enter linearly."""
        power, delay, row, column = np.unravel_index(self._places, self._shape)
        is_ruling = (delay == 0) & ((power == 1) | ((row == column) & (row < self.states) & self.algebraic[row]))
        ruling = [weight for weight in self._owners[is_ruling].tolist() if weight >= 0]
        slopes = self._formulas(self._unremarkable)[1]
        found = np.asarray(np.nan_to_num(slopes[ruling]).any(axis=0))
        for i, axis in enumerate(np.eye(len(found)) if len(found) < 60 else ()):
            found[i] |= not np.allclose(self._formulas(self._unremarkable + axis / 8)[1][:, i], slopes[:, i], atol=0)
        return np.flatnonzero(found).tolist()

    @property
    def pole_parameters(self) -> list[int]:
        """The parameters that stand on the diagonal of the undelayed A and nowhere else."""
        power, delay, row, column = np.unravel_index(self._places, self._shape)
        is_pole = (power == 0) & (delay == 0) & (row == column) & (row < self.states) & (self._numbers < 0)
        bare = enumerate(self._formulas.bare[: self._weights])
        return [i for weight, i in bare if i is not None and is_pole[self._owners == weight].all()]

    def at(self, x: Floats) -> Instance | None:
        """None where the family is not defined."""
        values, slopes = self._formulas(x)
        times = values[self._weights :]
        if not (np.isfinite(values).all() and times.min() >= 0):
            return None
        return Instance(self, self._assembled(values[: self._weights]), times, slopes)

    def by_weights(self, by_entries: Floats) -> Floats:
        """The derivatives of something by the weights, from those by the entries."""
        if any(self._constraints.values()):
            by_entries = self._mixing.T @ by_entries
        products = by_entries.ravel()[self._places] * self._numbers
        return np.asarray(np.bincount(self._owners + 1, products, self._weights + 1)[1:], dtype=float)


class Instance:
    """The system at one point. Its methods take the values ``z`` of ``exp(-times*s)``, a row for each point s.

    In place of the points, None asks for the matrix that rules at high frequency: P, with Q in the algebraic rows.
    """

    def __init__(self, system: TunableSystem, values: Floats, times: Floats, slopes: Floats) -> None:
        self.system, self.states, self.values, self.times, self._slopes = system, system.states, values, times, slopes
        self._terms = values.reshape(2 * len(times), -1).astype(complex)

    @cached_property
    def leading(self) -> Floats:
        return np.where(self.system.algebraic[:, None], self.values[0], self.values[1])

    def waves(self, s: Complexes) -> Complexes:
        return np.asarray(np.exp(s[:, None] * -self.times))

    def _summed(self, by_q: Complexes, by_p: Complexes) -> Complexes:
        return (np.concatenate([by_q, by_p], axis=1) @ self._terms).reshape(len(by_q), *self.values.shape[2:])

    def matrices(self, s: Complexes | None, z: Complexes) -> Complexes:
        if s is None:
            return (z @ self.leading.reshape(len(self.times), -1)).reshape(len(z), *self.values.shape[2:])
        return self._summed(z, s[:, None] * z)

    def derivatives(self, s: Complexes, z: Complexes) -> Complexes:
        """Of `matrices`, by s."""
        turned = -self.times * z
        return self._summed(turned, z + s[:, None] * turned)

    def gradient(self, s: Complexes | None, z: Complexes, adjoints: NDArray[Any], rates: Any = None) -> Floats:
        """Of ``Re sum(adjoints * matrices(s, z))``, where z changes with its delay at the rate ``-rates*z``.

        The ``rates`` are s by default. The ``adjoints`` may be cut down to the block of the states.
        """
        count, rows, columns = adjoints.shape
        flat, rates = adjoints.reshape(count, -1), s if rates is None else rates
        weights = np.concatenate([z, z if s is None else s[:, None] * z], axis=1)
        both = np.zeros((2, *self.values.shape))
        sums = np.concatenate([weights, -rates[:, None] * weights], axis=1).T @ flat
        both[..., :rows, :columns] = sums.real.reshape(2, 2, -1, rows, columns)
        if s is None:
            both[:, 0] *= self.system.algebraic[:, None]
        by_times = (both[1] * self.values).sum(axis=(0, 2, 3))
        return np.asarray(np.concatenate([self.system.by_weights(both[0]), by_times]) @ self._slopes)


def _constraints(system: Any) -> Any:
    """The algebraic equations at an unremarkable point."""
    if not getattr(system, "parameters", ()):
        return system._constraints
    if "E" not in system._given:
        return {}
    for base in (0.61803, 0.061803, 6.1803, -0.61803):
        try:
            return system(**{name: base * (1 + 0.0221 * k) for k, name in enumerate(system.parameters)})._constraints
        except InputError:
            continue
    raise InputError("the family is defined at none of the points that were tried")


def tunable_system(family: Any, names: Sequence[str], with_gain: bool) -> TunableSystem | None:
    """A system with the family's modes, and ``with_gain`` its gain too; None if it has no real state-space form."""
    try:
        system, spare = (family, ONE) if isinstance(family, Block) else _realised(family, with_gain)
        if isinstance(system, ImproperSystem) or not (spare.is_plain and system.states):
            return None
        tunable = TunableSystem(system, names)
    except (InputError, Unsupported):
        return None
    for factor, power in spare.factors.items():
        roots = np.roots([to_number(c) for c in factor.rows[0][1][::-1]])
        tunable.spare_roots = np.append(tunable.spare_roots, roots.repeat(power))
    return tunable if tunable.is_real else None


def _realised(family: Any, with_gain: bool) -> tuple[Any, Product]:
    """The system, and the polynomial by which it was cleared of distributed delays."""
    form = Parametric(family, with_gain)
    num, den, spare = cleared_ratio(form.num if with_gain else symbolic(ONE), form.den if with_gain else form.modes)
    num, den = symbolic(num), symbolic(den)
    entry = Ratio(num.scaled(den.gain.inverse()), Product(Fraction(1), den.delay, den.factors))
    if not with_gain:
        entry = Ratio(ONE, entry.den)
    return finished(ratio_network(entry)), Product(Fraction(1), factors=spare.factors)
