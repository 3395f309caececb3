"""Systems whose unstable modes come first, ``u -> unstable states -> stable states``, and their split into a sum."""

import numpy as np

from imc.common.realisation import Roots, StateSpace, Zpk, companion


def unstable_factor(poles: Roots, rate: float) -> StateSpace:
    """``(s + rate)^m / prod(s - poles)``: the ``m`` poles in a biproper factor."""
    A, B, C, D = companion(np.poly([-1.0] * len(poles))[::-1], np.poly(poles / rate).real[::-1])
    return StateSpace(rate * A, rate * B, C, D)


def stable_factor(system: Zpk, rate: float) -> Zpk:
    """``system`` with the poles that are not left of the axis moved to ``-rate``."""
    return Zpk(system.zeros, np.where(system.poles.real < 0, system.poles, -rate), system.gain)


def with_unstable_first(system: Zpk, unstable: Roots, rate: float) -> StateSpace:
    """``system``, of whose poles ``unstable`` are not left of the axis, as `unstable_factor` and then the rest."""
    if not len(unstable):
        return system.state_space()
    return in_series(unstable_factor(unstable, rate), stable_factor(system, rate).state_space())


def in_series(first: StateSpace, second: StateSpace) -> StateSpace:
    """``second`` after ``first``, whose states come first."""
    A = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return StateSpace(A, B, C, second.D @ first.D)


def separated(system: StateSpace, count: int) -> tuple[StateSpace, StateSpace]:
    """``system`` as the sum of a part with its first ``count`` states, which no other state drives, and the rest.

    With ``A_rest Z - Z A_first = -A_coupling``, the states ``x_rest - Z x_first`` do not depend on ``x_first``.
    """
    from scipy.linalg import solve_sylvester

    A, B, C, D = system
    first, rest, coupling = A[:count, :count], A[count:, count:], A[count:, :count]
    Z = solve_sylvester(rest, -first, -coupling)
    Z -= solve_sylvester(rest, -first, coupling + rest @ Z - Z @ first)  # restores the digits of small entries
    return (
        StateSpace(first, B[:count], C[:, :count] + C[:, count:] @ Z, 0 * D),
        StateSpace(rest, B[count:] - Z @ B[:count], C[:, count:], D),
    )
