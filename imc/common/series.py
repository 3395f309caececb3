"""Truncated Taylor series at many points at once: a row for each point, in doubles or in mpmath's numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def relative_series(to_zeros: NDArray[Any], to_poles: NDArray[Any], terms: int, rate: float = 0.0) -> NDArray[Any]:
    """Of ``f(x + h) / f(x)`` for ``f = exp(rate s) prod(s - zeros) / prod(s - poles)``.

    ``to_zeros`` holds ``1 / (x - zeros)`` and ``to_poles`` likewise; a 0 leaves that factor out. The coefficients
    follow from ``f' = f (log f)'``, where ``(log f)'`` is a sum of geometric series.
    """
    series = np.ones((len(to_zeros), terms), np.result_type(to_zeros, to_poles))
    slopes = [
        (-1) ** k * ((to_zeros ** (k + 1)).sum(axis=1) - (to_poles ** (k + 1)).sum(axis=1)) + rate * (k == 0)
        for k in range(terms - 1)
    ]
    for j in range(1, terms):
        series[:, j] = sum(slopes[k] * series[:, j - 1 - k] for k in range(j)) / j
    return series


def series_product(a: NDArray[Any], b: NDArray[Any]) -> NDArray[Any]:
    """The powers run along the second axis; further axes broadcast."""
    return np.stack([sum(a[:, k] * b[:, j - k] for k in range(j + 1)) for j in range(a.shape[1])], axis=1)
