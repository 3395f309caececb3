"""A sampled system as one matrix that advances it many samples at once."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imc.sampled.zero_order_hold import SampledSystem
from qpspec._support.arguments import Array


def block_matrices(systems: Sequence[SampledSystem], length: int) -> Array:
    """For each system the matrix that takes the row ``[inputs, state]`` to ``[outputs, next state]``, delay aside."""
    count, order = len(systems), max(system.order for system in systems)
    A, B, C = np.zeros((count, order, order)), np.zeros((count, 1, order)), np.zeros((count, 1, order))
    for i, system in enumerate(systems):
        own = system.order
        A[i, :own, :own], B[i, 0, :own], C[i, 0, :own] = system.A, system.B, system.C
    observed, reached = power_rows(C, A, length), power_rows(B, A.swapaxes(1, 2), length)
    impulse = np.zeros((count, 2 * length - 1))  # zero at negative times
    impulse[:, length - 1] = [system.D for system in systems]
    impulse[:, length:] = (observed[:, :-1] * B).sum(axis=2)

    matrices = np.empty((count, length + order, length + order))
    matrices[:, :length, :length] = sliding_window_view(impulse, length, axis=1)[:, ::-1]
    matrices[:, :length, length:] = reached[:, ::-1]
    matrices[:, length:, :length] = observed.swapaxes(1, 2)
    matrices[:, length:, length:] = np.linalg.matrix_power(A, length).swapaxes(1, 2)
    return matrices


def power_rows(row: Array, A: Array, count: int) -> Array:
    """The rows ``row A^i`` for ``i < count``, by doubling."""
    while (done := row.shape[-2]) < count:
        row, A = np.concatenate([row, row[..., : count - done, :] @ A], axis=-2), A @ A
    return row
