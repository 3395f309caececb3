"""Roots in the complex plane."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpspec._support.figures import get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ANNOTATIONS = 60
_BOUNDARY = "qpspec-stability-boundary"


def plot_roots(
    roots: ArrayLike,
    multiplicities: ArrayLike,
    *,
    ax: Axes | None = None,
    region: Sequence[float] | None = None,
    curves: Iterable[ArrayLike] = (),
    contours: tuple[ArrayLike, ArrayLike, ArrayLike] | None = None,
    label: str | None = None,
    marker: str = "x",
) -> Axes:
    """Draw roots, their multiplicities and the stability boundary. A second call adds to the same view.

    ``region`` is ``(re_min, re_max, im_min, im_max)``, where an infinite side follows the roots. ``curves`` are the
    asymptotes, as complex arrays. ``contours`` is ``(xs, ys, values)`` with ``values[i, j] = h(xs[j] + 1j*ys[i])``,
    or any positive multiple of that.
    """
    ax = get_axes(ax)
    points, counts = np.asarray(roots, dtype=complex).ravel(), np.asarray(multiplicities).ravel()
    first = not any(line.get_gid() == _BOUNDARY for line in ax.lines)
    view = _view(points, region)
    if not first:
        earlier = (*ax.get_xlim(), *ax.get_ylim())
        view = [pick(a, b) for pick, a, b in zip((min, max, min, max), view, earlier, strict=True)]
    if contours is not None:
        _draw_contours(ax, *map(np.asarray, contours))
    for i, curve in enumerate(map(np.asarray, curves)):
        name = None if i or "asymptotes" in ax.get_legend_handles_labels()[1] else "asymptotes"
        ax.plot(curve.real, curve.imag, color="0.35", linewidth=0.8, linestyle="--", label=name, zorder=2)
    _draw_markers(ax, points, counts, label, marker)
    if first:
        _draw_plane(ax)
    ax.set(xlim=view[:2], ylim=view[2:])
    if ax.get_legend_handles_labels()[0]:
        # Above the frame, where it hides no root.
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0, fontsize="small")
    return ax


def _view(points: NDArray[Any], region: Sequence[float] | None) -> list[float]:
    """The limits of the axes, with a margin so that a root on an edge shows whole."""
    sides = np.full(4, np.inf) if region is None else np.asarray(region, dtype=float)
    size = np.abs(points).max(initial=0) or np.abs(sides[np.isfinite(sides)]).max(initial=0) or 1.0
    view = []
    for values, (low, high) in ((points.real, sides[:2]), (points.imag, sides[2:])):
        margin = 0.025 if np.isfinite([low, high]).all() else 0.07
        shown = [*values, *(side if np.isfinite(side) else 0.0 for side in (low, high))]
        width = max(shown) - min(shown)
        pad = margin * width if width > 1e-13 * size else 0.1 * size
        view += [min(shown) - pad, max(shown) + pad]
    return view


def _draw_plane(ax: Axes) -> None:
    from matplotlib.patches import Rectangle

    ax.axvline(0, color="black", linewidth=0.9, zorder=1.5, gid=_BOUNDARY)
    shade = Rectangle((0, 0), 1, 1, transform=ax.get_xaxis_transform(), color="#d55e00", alpha=0.07, linewidth=0)
    ax.add_artist(shade)
    ax.callbacks.connect("xlim_changed", lambda axes: shade.set_width(max(0, *axes.get_xlim())))
    ax.set(xlabel=r"$\mathrm{Re}\,s$", ylabel=r"$\mathrm{Im}\,s$", axisbelow=True)
    ax.grid(color="0.9", linewidth=0.5)


def _draw_markers(ax: Axes, points: NDArray[Any], counts: NDArray[Any], label: str | None, marker: str) -> None:
    size = float(np.clip(32 / (1 + len(points)) ** 0.4, 2, 6))
    style: dict[str, Any] = {"linestyle": "none", "fillstyle": "full" if marker == "." else "none", "zorder": 3}
    style |= {"markersize": size, "markeredgewidth": 0.3 + size / 6, "rasterized": len(points) > 20_000}
    (line,) = ax.plot(points.real, points.imag, marker=marker, label=label, **style)
    color, multiple = line.get_color(), counts > 1
    if multiple.sum() <= _MOST_ANNOTATIONS:
        for point, count in zip(points[multiple], counts[multiple], strict=True):
            place = (point.real, point.imag)
            ax.annotate(f"({count})", place, (4, 4), textcoords="offset points", color=color, fontsize="small")
        return
    for count, ring in zip(np.unique(counts[multiple]), "sD^vph" * len(counts), strict=False):
        chosen = points[counts == count]
        style |= {"markersize": size + 3, "markeredgewidth": 0.5, "fillstyle": "none"}
        ax.plot(chosen.real, chosen.imag, marker=ring, color=color, label=f"multiplicity {count}", **style)


def _draw_contours(ax: Axes, xs: NDArray[Any], ys: NDArray[Any], values: NDArray[Any]) -> None:
    for name, part, color in (("Re", values.real, "#009e73"), ("Im", values.imag, "#e69f00")):
        finite = np.ma.masked_invalid(part)
        if finite.count() and finite.min() < 0 < finite.max():
            ax.contour(xs, ys, finite, levels=[0], colors=color, linewidths=0.6, linestyles="solid", zorder=1.8)
            ax.plot([], [], color=color, linewidth=0.8, label=rf"$\mathrm{{{name}}}\,h = 0$")


def name_variable(ax: Axes, name: str) -> Axes:
    """Label the axes with another variable than s."""
    if name != "s":
        ax.set(xlabel=f"Re {name}", ylabel=f"Im {name}")
    return ax
