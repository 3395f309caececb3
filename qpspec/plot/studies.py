"""Root loci and stability charts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.figures import get_axes
from qpspec.plot.spectrum import plot_roots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STABLE = "#bfe3d0"
_MARKS = {"marginal": ("#0072b2", "o"), "undecided": ("#cc79a7", "s"), "failed": ("0.35", "X")}
_MOST_COUNTS = 7
_MOST_MARKERS = 400


def plot_locus(
    branches: Sequence[tuple[NDArray[Any], NDArray[Any]]],
    frequencies: Sequence[float],
    *,
    name: str,
    ends: tuple[float, float],
    region: Sequence[float],
    ax: Axes | None = None,
) -> Axes:
    """Draw ``(values, roots)`` for each branch, and the crossings at ``frequencies``; ``ends`` is the range."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    ax = plot_roots([], [], ax=get_axes(ax), region=region)
    segments, shades = [np.empty((0, 2, 2))], [np.empty(0)]
    for values, roots in branches:
        points = np.column_stack([roots.real, roots.imag])
        segments.append(np.stack([points[:-1], points[1:]], axis=1))
        shades.append((values[:-1] + values[1:]) / 2)
    many = len(branches) > 60
    lines = LineCollection(
        list(np.concatenate(segments)), cmap="viridis", norm=Normalize(*ends), linewidths=0.8 if many else 1.6, zorder=2
    )
    lines.set(array=np.concatenate(shades), capstyle="round", rasterized=sum(map(len, shades)) > 20_000)
    ax.add_collection(lines, autolim=False)
    style: dict[str, Any] = {"linestyle": "none", "markersize": 2.5 if many else 5, "fillstyle": "none", "zorder": 3}
    for index, marker in ((0, "x"), (-1, "o")):
        z = np.array([roots[index] for values, roots in branches if values[index] == ends[index]], dtype=complex)
        ax.plot(z.real, z.imag, marker=marker, color="black", label=f"{name} = {ends[index]:g}", mew=0.8, **style)
    if len(frequencies):
        ax.plot(np.zeros(len(frequencies)), frequencies, marker="D", color="#d55e00", label="crossing", **style)
    ax.figure.colorbar(lines, ax=ax, label=name)
    _legend_above(ax, ax.get_legend_handles_labels()[0])
    return ax


def plot_chart(
    xs: NDArray[Any],
    ys: NDArray[Any],
    counts: NDArray[Any],
    marks: Mapping[str, NDArray[np.bool_]],
    *,
    names: Sequence[str],
    abscissa: NDArray[Any] | None = None,
    line: float = 0.0,
    ax: Axes | None = None,
) -> Axes:
    """Draw ``counts[i, j]``, or else the ``abscissa``, at ``xs[i]`` and ``ys[j]``; stable means left of ``line``.

    ``marks`` holds a mask for each of "marginal", "undecided" and "failed", where ``counts`` is NaN, and one
    for "not proved", where it is an estimate.
    """
    ax = get_axes(ax)
    (xs, rows), (ys, columns) = (np.unique(values, return_index=True) for values in (xs, ys))

    def image(array: NDArray[Any]) -> NDArray[Any]:
        return array[np.ix_(rows, columns)].T

    counts = image(counts)
    is_area = min(counts.shape) > 1
    field = _level_field(counts != 0)
    if abscissa is None:
        handles = _fill_counts(ax, xs, ys, counts, is_area)
    else:
        excess = image(abscissa) - line
        handles = _fill_abscissa(ax, xs, ys, excess, line)
        if np.isfinite(excess).all():
            field = np.where(counts == 0, np.minimum(excess, -1e-300), np.maximum(excess, 1e-300))
    if is_area and field.min() < 0 < field.max():
        ax.contour(xs, ys, field, levels=[0], colors="black", linewidths=1.1, zorder=3)
    for verdict, mask in marks.items():
        if mask.any():
            handles.append(_mark(ax, xs, ys, image(mask), verdict))
    ax.set(xlabel=names[0], ylabel=names[1])
    for values, limits in ((xs, ax.set_xlim), (ys, ax.set_ylim)):
        limits(*(values if len(values) > 1 else _edges(values))[[0, -1]])
    _legend_above(ax, handles)
    return ax


def _legend_above(ax: Axes, handles: Sequence[Any]) -> None:
    if handles:
        style: dict[str, Any] = {"frameon": False, "borderaxespad": 0, "fontsize": "small", "columnspacing": 1.0}
        style["handlelength"] = 1.1
        ax.legend(handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=9, handletextpad=0.4, **style)


def _level_field(mask: NDArray[np.bool_]) -> NDArray[Any]:
    """A smooth field that is positive exactly on ``mask``: its zero contour has no stairs, and misplaces no point."""
    from scipy.ndimage import gaussian_filter

    smooth = gaussian_filter(mask - 0.5, 1.3, mode="nearest")
    return np.where(mask, np.maximum(smooth, 0.02), np.minimum(smooth, -0.02))


def _edges(values: NDArray[Any]) -> NDArray[Any]:
    if len(values) == 1:
        return values[0] + np.array([-0.05, 0.05]) * (abs(values[0]) or 1)
    return np.concatenate([values[:1], (values[:-1] + values[1:]) / 2, values[-1:]])


def _fill_counts(ax: Axes, xs: NDArray[Any], ys: NDArray[Any], counts: NDArray[Any], is_area: bool) -> list[Any]:
    """The stable area first, and over it each area with at least so many unstable roots."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch
    from scipy.ndimage import grey_dilation

    known = np.where(np.isnan(counts), -1, counts)
    levels = np.unique(known[known > 0])
    labels = ["∞" if level == np.inf else f"{level:.0f}" for level in levels[:_MOST_COUNTS]]
    if len(levels) > _MOST_COUNTS:
        levels, labels[-1] = levels[:_MOST_COUNTS], f"≥ {labels[-1]}"
    colors = colormaps["OrRd"](np.linspace(0.15, min(0.15 + 0.13 * len(levels), 0.85), len(levels)))
    # A point without a count gets its neighbours' largest, but never the colour of stability.
    shown = np.where(known < 0, np.maximum(grey_dilation(known, size=3), 0.5), known)
    _paint(ax, xs, ys, np.ones(counts.shape, dtype=bool), _STABLE)
    for level, color in [(0.5, "white"), *zip(levels, colors, strict=True)]:
        field = _level_field(shown >= level)
        if not is_area:
            _paint(ax, xs, ys, field > 0, color)
        elif field.max() > 0:
            ax.contourf(xs, ys, field, levels=[0, 1], colors=[color])
            if field.min() < 0:
                ax.contour(xs, ys, field, levels=[0], colors="0.35", linewidths=0.4)
    handles = [Patch(color=_STABLE, label="stable")] * bool((counts == 0).any())
    if labels:
        labels[-1] += " unstable root" + "s" * (labels != ["1"])
    return handles + [Patch(color=color, label=label) for color, label in zip(colors, labels, strict=True)]


def _fill_abscissa(ax: Axes, xs: NDArray[Any], ys: NDArray[Any], excess: NDArray[Any], line: float) -> list[Any]:
    from matplotlib.colors import TwoSlopeNorm

    finite = excess[np.isfinite(excess)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    low, high = low or -high or -1, high or -low or 1
    norm = TwoSlopeNorm(line, line + min(low, -1e-9 * abs(line)), line + max(high, 1e-9 * abs(line)))
    shown = np.clip(excess, low, high) + line
    shading: Any = "gouraud" if min(excess.shape) > 1 and not np.isnan(excess).any() else "flat"
    grid = (xs, ys) if shading == "gouraud" else (_edges(xs), _edges(ys))
    mesh = ax.pcolormesh(*grid, shown, cmap="RdBu_r", norm=norm, shading=shading, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="spectral abscissa").ax.set_yscale("linear")
    return []


def _paint(
    ax: Axes, xs: NDArray[Any], ys: NDArray[Any], mask: NDArray[np.bool_], color: Any, zorder: float = 1
) -> None:
    from matplotlib.colors import ListedColormap

    cells = np.ma.masked_where(~mask, np.ones(mask.shape))
    ax.pcolormesh(_edges(xs), _edges(ys), cells, cmap=ListedColormap([color]), rasterized=True, zorder=zorder)


def _mark(ax: Axes, xs: NDArray[Any], ys: NDArray[Any], mask: NDArray[np.bool_], verdict: str) -> Any:
    """A few points get markers, which show on any grid; whole areas are painted."""
    from matplotlib.patches import Patch

    if verdict == "not proved":  # the estimates show through
        style: dict[str, Any] = {"facecolor": "none", "edgecolor": "0.3", "hatch": "///", "linewidth": 0}
        ax.pcolor(_edges(xs), _edges(ys), np.ma.masked_where(~mask, mask), zorder=4, **style).set_facecolor("none")
        return Patch(label=verdict, **style)
    color, marker = _MARKS[verdict]
    j, i = np.nonzero(mask)
    if len(i) > min(_MOST_MARKERS, 2 * sum(mask.shape)):
        _paint(ax, xs, ys, mask, color, zorder=4)
        return Patch(color=color, label=verdict)
    size = float(np.clip(200 / max(mask.shape), 2, 6))
    style = {"linestyle": "none", "markersize": size, "markeredgewidth": 0, "clip_on": False}
    return ax.plot(xs[i], ys[j], marker=marker, color=color, label=verdict, zorder=4, **style)[0]
