"""The part of a network that its outputs see, exactly."""

from __future__ import annotations

from typing import Any

from qpspec.models.exact import Exact, exact, reciprocal
from qpspec.models.interconnection.network import Network, Tap
from qpspec.models.state_space.varying_terms import Affine, Entry, times

Vector = dict[int, Exact]


def observable_part(network: Network) -> Network:
    """Without the states that no output sees for any delays and parameters; ``network`` itself if there are none.

    The rows W span the least space that holds the rows of each C and is mapped into itself by each A. In reduced
    echelon form, ``z = W x`` has the equations ``W A`` and ``W B``, read in the columns of the pivots.
    """
    states = network.states()
    if len(states) < len(network.variables) or any(network.rows[x][Tap(x, 1)] != -1 for x in states):
        return network
    basis: dict[int, Vector] = {}
    pending = [vector for row in network.output_rows for vector in _vectors(network.rows[row])]
    while pending and len(basis) < len(states):
        vector = pending.pop()
        for pivot in basis.keys() & vector.keys():
            vector = _minus(vector, vector[pivot], basis[pivot])
        if vector:
            pivot = min(vector)
            vector = {j: c * reciprocal(vector[pivot]) for j, c in vector.items()}
            basis = {own: _minus(row, row.get(pivot, 0), vector) for own, row in basis.items()} | {pivot: vector}
            pending += _vectors(_combined(network, vector))
    if len(basis) == len(states):
        return network
    reduced = Network(network.outputs, network.inputs)
    kept = dict(zip(basis, reduced.new_variables(len(basis)), strict=True))
    rows = {kept[pivot]: _combined(network, vector) for pivot, vector in basis.items()}
    for row, taps in (rows | {row: network.rows[row] for row in network.output_rows}).items():
        if row >= 0:
            reduced.add(row, Tap(row, 1), -1)
        for tap, entry in taps.items():
            if tap.column < 0 or tap.column in kept:
                reduced.add(row, tap._replace(column=kept.get(tap.column, tap.column)), entry)
    return reduced


def _minus(a: Vector, factor: Exact, b: Vector) -> Vector:
    return {j: c for j in a.keys() | b.keys() if (c := a.get(j, 0) - factor * b.get(j, 0))}


def _combined(network: Network, weights: Vector) -> dict[Tap, Entry]:
    """The derivative of the weighted sum of the states."""
    total = Network(1, 0)
    for x, weight in weights.items():
        for tap, entry in network.rows[x].items():
            if not tap.power:
                total.add(-1, tap, times(entry, weight))
    return total.rows[-1]


def _vectors(taps: dict[Tap, Entry]) -> list[Vector]:
    """What a row reads of the states: a vector of numbers for each delay and weight."""
    vectors: dict[Any, Vector] = {}
    for tap, entry in taps.items():
        for weight, number in entry.parts() if isinstance(entry, Affine) else [(None, exact(entry))]:
            if number and tap.column >= 0:
                vectors.setdefault((tap.power, tap.delay, weight), {})[tap.column] = number
    return list(vectors.values())
