"""The spectrum distribution diagram."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.figures import get_axes


def plot_distribution(points: NDArray[np.float64], envelope: NDArray[np.float64], *, ax: Any = None) -> Any:
    ax = get_axes(ax)
    ax.plot(*envelope.T, "-", color="C0", label="upper envelope")
    ax.plot(*points.T, "o", color="black", markersize=4, label="terms")
    ax.set(xlabel=r"$\tau_{\max} - \tau_j$", ylabel=r"degree of $p_j$")
    ax.yaxis.get_major_locator().set_params(integer=True)
    ax.grid(alpha=0.3)
    ax.legend()
    return ax
