"""The controller of an unstable plant as a quotient of two stable blocks, in which no unstable mode is cancelled.

The controller is ``Q exp(-theta s) / S``, and both ``Q`` and ``S`` vanish at the plant's unstable poles. With
``1/b = (s + rate)^m / prod(s - unstable poles) = 1 + K (sI - A)⁻¹ B`` it is ``Y exp(-theta s) / X`` for

    Y = Q / b,    X = S / b = 1 + predictor - H exp(-lag s),

where ``H`` is the stable part of ``F U / b``. By the filter's conditions the unstable parts add up to a finite memory:

    predictor = integral from 0 to lag of K exp(A t) B exp(-s t) dt.

Its kernel is replaced by ``exp(-rate t)`` times a Taylor polynomial, to rounding. The integral is then a difference of
two stable lags, one of them delayed. Proofs are about the blocks that result, so they do not rely on this accuracy.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

import qpspec as qp
from imc.common.realisation import Roots, Zpk, with_conjugates, zeros_and_gain
from imc.common.unstable_part import separated, unstable_factor, with_unstable_first
from imc.synthesis.plant import PlantModel

_REMAINDER = 1e-14
_MOST_TERMS = 120


@dataclass(frozen=True, eq=False)
class StableFactors:
    """``Y = forward`` and ``X = present - sum(past) exp(-lag s)``."""

    forward: Zpk
    present: Zpk
    past: tuple[Zpk, ...]


def observer_rate(model: PlantModel, decay_rate: float) -> float:
    """Well beyond the unstable poles and the loop's slowest mode, so that the poles at ``-rate`` do not show."""
    return float(f"{max(4 * np.abs(model.unstable_poles).max(initial=0), 3 * decay_rate):.3g}")


def forward_part(model: PlantModel, filter_: Zpk, rate: float) -> Zpk:
    """``Y``, which for a stable plant is ``Q``."""
    G = model.inverted
    zeros = np.concatenate([filter_.zeros, G.poles[G.poles.real < 0], [-rate] * len(model.unstable_poles)])
    return Zpk(zeros, np.concatenate([filter_.poles, G.zeros]), filter_.gain / G.gain)


def stable_factors(model: PlantModel, filter_: Zpk, lag: float, rate: float) -> StableFactors:
    unstable, U = model.unstable_poles, model.uninverted_rational
    zeros = np.concatenate([filter_.zeros, U.zeros, [-rate] * len(unstable)])
    poles = np.concatenate([filter_.poles, U.poles])
    whole = with_unstable_first(Zpk(zeros, np.append(poles, unstable), filter_.gain * U.gain), unstable, rate)
    # The cascade has poles at -rate that its zeros cancel.
    poles = np.append(poles, [-rate] * len(unstable))
    stable_zeros, gain = zeros_and_gain(separated(whole, len(unstable))[1], poles)
    forward, echo = forward_part(model, filter_, rate), Zpk(stable_zeros, poles, gain)
    if not lag:
        return StableFactors(forward, _lags(np.ones(1), rate), (echo,))
    start, end = _kernel(unstable, rate, lag)
    return StableFactors(forward, _lags(np.append(1, start), rate), (echo, _lags(np.append(0, end), rate)))


def _kernel(unstable: Roots, rate: float, lag: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The kernel from 0 on and from ``lag`` on, as weights of ``(rate / (s + rate))^j`` for ``j = 1, 2, ...``."""
    A, B, K, _ = unstable_factor(unstable, rate)
    shifted, span = A / rate + np.eye(len(A)), rate * lag
    weights, state, share, shares = [], B / rate, math.exp(-span), []
    for j in count():
        if j > span and j >= len(A) and share * np.abs(K).sum() * np.abs(state).max() * span < _REMAINDER:
            break
        if j == _MOST_TERMS:
            raise qp.LimitError(
                f"the plant's poles that are not stable turn by {np.abs(unstable).max() * lag:.3g} rad during the "
                "loop's delay, which is more than the controller can predict"
            )
        weights.append((K @ state).item())
        shares.append(share)
        state, share = shifted @ state, share * span / (j + 1)
    return np.array(weights), np.array([np.dot(weights[j:], shares[: len(shares) - j]) for j in range(len(shares))])


def _lags(weights: NDArray[np.float64], rate: float) -> Zpk:
    """``sum(weights[j] (rate / (s + rate))^j)``."""
    first = np.flatnonzero(weights)[0]
    zeros = with_conjugates(rate * (np.roots(weights) - 1))
    return Zpk(zeros, np.full(len(weights) - 1, complex(-rate)), float(weights[first] * rate**first))
