"""Outlines of a pseudospectrum."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qpspec.plot.spectrum import plot_roots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _round_levels(eps: NDArray[Any]) -> list[float]:
    """Up to seven of 1, 2, 5, 10 and so on, from outlines that the grid resolves to those that fill most of it."""
    known = eps[np.isfinite(eps) & (eps > 0)]
    if not len(known):
        return []
    low, high = np.quantile(known, [0.004, 0.85])
    decades = 10.0 ** np.arange(np.floor(np.log10(low)), np.ceil(np.log10(high)) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        levels = [float(f"{level:.0e}") for level in np.outer(decades, steps).ravel() if low <= level <= high]
        if len(levels) <= 7:
            break
    if len(levels) < 3:
        return sorted({float(f"{level:.2g}") for level in np.geomspace(low, high, 5)})
    return levels[:: -(-len(levels) // 7)]


def plot_pseudospectrum(
    xs: NDArray[Any],
    ys: NDArray[Any],
    eps: NDArray[Any],
    roots: NDArray[Any],
    levels: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    """``eps[i, j]`` belongs to ``xs[i] + 1j*ys[j]``. The ``levels`` increase."""
    from matplotlib import colormaps
    from matplotlib.lines import Line2D

    ax = plot_roots(roots, np.ones(len(roots)), ax=ax, region=(xs[0], xs[-1], ys[0], ys[-1]))
    levels = _round_levels(eps) if levels is None else levels
    if len(levels) and np.isfinite(eps).any():
        colors = colormaps["viridis"](np.linspace(0, 0.85, len(levels)))
        ax.contour(xs, ys, np.ma.masked_invalid(eps.T), levels, colors=colors, linewidths=1.1)
        handles = [Line2D([], [], color=color, linewidth=1.1) for color in colors]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
        ax.legend(handles, [f"{level:g}" for level in levels], title=r"$\varepsilon$", **place)
    ax.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
    return ax
