"""Where one term of a factor outweighs all the others, so that no root can lie there.

Sizes are natural logarithms, since coefficients may lie far outside the range of doubles.
"""

import math
from typing import NamedTuple

import numpy as np

from qpspec.kernel.rounding import LOGARITHMIC, rounding, up
from qpspec.kernel.tails import Tail
from qpspec.kernel.taylor import Floats
from qpspec.models.factors import Factor


class Sizes(NamedTuple):
    logs: Floats  # [j, i]: log |c_ji|, or minus infinity
    delays: Floats


def sizes(factor: Factor) -> Sizes:
    if "sizes" not in factor.cache:
        logs = np.full((len(factor.rows), factor.degree + 1), -np.inf)
        for j, (_, coefs) in enumerate(factor.rows):
            logs[j, : len(coefs)] = [_log_modulus(c) for c in coefs]
        factor.cache["sizes"] = Sizes(logs, np.array([float(delay) for delay, _ in factor.rows]))
    result: Sizes = factor.cache["sizes"]
    return result


def _log_modulus(c: int) -> float:
    if c.imag:
        return math.log(c.real**2 + c.imag**2) / 2
    return math.log(abs(c)) if c else -math.inf


def weighted_sizes(factor: Factor, x: float) -> Floats:
    """``[j, i]``: at least ``log(|c_ji exp(-tau_j s)| / |c_0n|)`` on ``Re s >= x``, unless the factor is advanced."""
    logs, delays = sizes(factor)
    growth = np.maximum(-x * delays, -1e6)
    return np.asarray(logs + (growth + rounding(100, np.abs(growth)) - logs[0, -1])[:, None])


def strip_tail(factor: Factor, x: float, sigma: float, slack: float) -> Tail:
    """The tail of a real, nearly neutral factor on ``x <= Re s``, ``|Re s| <= sigma``.

    For real ``a``, ``|1 + a/s|`` differs from 1 by at most ``(|a| sigma + a**2 / 2) / |s|**2``. So a row of full
    degree adds nothing of order ``1/|s|``, and the radius grows like ``slack**-0.5`` instead of ``slack**-1``.
    """
    logs = weighted_sizes(factor, x)
    full = np.isfinite(logs[:, -1])
    second = logs[full, -2]
    of_order_two = np.concatenate([second + math.log(sigma), 2 * second - logs[full, -1] - math.log(2)])
    weights = np.append(np.logaddexp.reduce(logs[:, -2::-1], axis=0), -np.inf)
    weights[0] = np.logaddexp.reduce(logs[~full, -2], initial=-np.inf)
    weights[1] = np.logaddexp.reduce(of_order_two, initial=weights[1])
    return Tail(slack, weights)


def is_dominated(factor: Factor, x: float) -> bool:
    """Whether the undelayed ``s**n`` outweighs all other terms on ``Re s >= x > 0``, where ``|s| >= x`` too."""
    powers = np.arange(-factor.degree, 1) * math.log(x)
    return bool(up(np.exp(weighted_sizes(factor, x) + powers).sum(), LOGARITHMIC) < 2)


def side_bound(factor: Factor, height: float, side: int) -> float:
    """An ``X`` such that no root has ``side * Re s >= X`` and ``|Im s| <= height``; ``side`` is -1 or +1.

    Far left the last row rules, far right the first. Let ``xi = |Re s|``. Beyond three times the bound ``rho`` of that
    row's roots, it exceeds ``|c_d| xi**d / 2``. Any other term is at most ``|c_ji| (xi + height)**i exp(-gap_j xi)``
    in comparison, which falls once ``xi > n / gap_j``.
    """
    logs = sizes(factor).logs
    ruling = 0 if side > 0 else len(logs) - 1
    delay, coefs = factor.rows[ruling]
    degree, leading = len(coefs) - 1, logs[ruling, len(coefs) - 1]
    gaps = np.array([abs(float(own - delay)) for own, _ in factor.rows if own != delay])[:, None]
    others, powers = np.delete(logs, ruling, axis=0) - leading, np.arange(factor.degree + 1)
    log_rho = ((logs[ruling, :degree] - leading) / (degree - powers[:degree])).max(initial=-np.inf)
    xi = max(3.01 * math.exp(min(log_rho, 700)), (factor.degree + 1) / gaps.min())
    while xi < 1e200:
        terms = others + powers * math.log(xi + height) - np.minimum(gaps * xi, 1e6) - degree * math.log(xi)
        if np.exp(terms).sum() < 0.49:
            return xi
        xi *= 1.5
    return math.inf
