"""Responses against frequency: Bode plots, Nyquist plots and peaks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.errors import InputTypeError
from qpspec._support.figures import get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 10
_MARK = "#d55e00"
_DEPTH = 1e-3  # how far below its median a curve is shown; a zero on the axis would take the view with it
_CRITICAL = "qpspec-critical-point"


def plot_bode(
    omega: NDArray[Any], magnitude: NDArray[Any], phase: NDArray[Any], labels: Sequence[str | None], *, ax: Any = None
) -> tuple[Axes, Axes]:
    """Draw a column of ``magnitude`` and of ``phase`` (degrees) per label, on a pair of axes."""
    from matplotlib.ticker import MaxNLocator

    upper, lower = _pair_of_axes(ax)
    with np.errstate(divide="ignore"):
        decibels = 20 * np.log10(magnitude)
    for gains, angles, label in zip(decibels.T, phase.T, labels, strict=True):
        (line,) = upper.semilogx(omega, gains, linewidth=1.2, label=label)
        lower.semilogx(omega, angles, linewidth=1.2, color=line.get_color())
    upper.set(ylabel="magnitude (dB)")
    lower.set(xlabel="frequency (rad/s)", ylabel="phase (deg)")
    span = np.ptp(lower.get_ylim())
    lower.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.8, 3.6, 4.5, 9, 10] if span > 90 else None))
    for own in (upper, lower):
        _finish(own)
        own.margins(x=0)
    return upper, lower


def plot_singular_values(
    omega: NDArray[Any], values: NDArray[Any], label: str | None, *, ax: Axes | None = None
) -> Axes:
    """Draw the columns of ``values``, the largest first and boldest, in one colour."""
    ax = get_axes(ax)
    with np.errstate(divide="ignore"):
        largest, *others = 20 * np.log10(values.T)
    (line,) = ax.semilogx(omega, largest, linewidth=1.4, label=label)
    for curve in others:
        # A matrix without full rank has singular values that are only rounding.
        ax.semilogx(omega, np.where(curve > largest - 260, curve, np.nan), linewidth=0.8, color=line.get_color())
    ax.set(xlabel="frequency (rad/s)", ylabel="singular values (dB)")
    ax.margins(x=0)
    _finish(ax)
    return ax


def _pair_of_axes(ax: Any) -> tuple[Axes, Axes]:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(2, 1, sharex=True, figsize=(5.6, 4.6), layout="constrained")[1]
    if np.shape(ax) != (2,):
        raise InputTypeError("a Bode plot needs two axes, for the magnitude and the phase: ax=(upper, lower)")
    return get_axes(ax[0]), get_axes(ax[1])


def _finish(ax: Axes) -> None:
    ax.grid(color="0.9", linewidth=0.5)
    ax.set_axisbelow(True)
    if 0 < len(ax.get_legend_handles_labels()[0]) <= _MOST_LABELS:
        ax.legend(fontsize="small")


def plot_nyquist(
    curves: NDArray[Any],
    labels: Sequence[str | None],
    *,
    view: float | None = None,
    mirrored: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw a column of ``curves`` per label, with an arrow towards higher frequency; ``view`` limits both axes."""
    ax = get_axes(ax)
    for curve, label in zip(curves.T, labels, strict=True):
        # Far outside the view, a line from one side of a pole to the other would cross the picture.
        curve = np.where(np.abs(curve) < (100 * view if view else np.inf), curve, np.nan)
        color = ax.plot(curve.real, curve.imag, linewidth=1.2, label=label)[0].get_color()
        if mirrored:
            ax.plot(curve.real, -curve.imag, linewidth=0.7, linestyle="--", color=color, alpha=0.55)
        _draw_arrow(ax, np.where(np.abs(curve) < (view or np.inf), curve, np.nan), color)
    if not any(line.get_gid() == _CRITICAL for line in ax.lines):
        ax.plot(-1, 0, "+", color="black", markersize=10, zorder=4, gid=_CRITICAL)
        for draw in (ax.axhline, ax.axvline):
            draw(0, color="0.6", linewidth=0.6, zorder=1)
    ax.set(xlabel="real part", ylabel="imaginary part")
    if view:
        ax.set(xlim=(-1.3 * view, 1.3 * view), ylim=(-view, view))
    ax.set_aspect("equal", adjustable="box" if view or not ax.get_autoscale_on() else "datalim")
    _finish(ax)
    return ax


def _draw_arrow(ax: Axes, curve: NDArray[Any], color: Any) -> None:
    lengths = np.cumsum(np.nan_to_num(np.abs(np.diff(curve))))
    if len(lengths) and lengths[-1] > 0:
        i = np.searchsorted(lengths, min(0.3 * lengths[-1], 0.6 * np.nanmax(np.abs(curve))))
        start, end = ((z.real, z.imag) for z in curve[i : i + 2])
        style = {"arrowstyle": "-|>", "color": color, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 13}
        ax.annotate("", end, start, arrowprops=style)


def mark_margins(ax: Axes, on_circle: NDArray[Any], on_axis: NDArray[Any], title: str) -> Axes:
    """Add the unit circle and the crossovers to a Nyquist plot."""
    circle = np.exp(1j * np.linspace(0, 2 * math.pi, 361))
    ax.plot(circle.real, circle.imag, color="0.45", linewidth=0.7, linestyle=":")
    for points, marker, color, name in ((on_circle, "o", "#009e73", "gain"), (on_axis, "s", _MARK, "phase")):
        if len(points):
            ax.plot(points.real, points.imag, marker, color=color, markersize=4.5, label=f"{name} crossover")
    ax.set_title(title, fontsize="medium")
    _finish(ax)
    return ax


def plot_peak(
    omega: NDArray[Any],
    gain: NDArray[Any],
    frequency: float,
    value: float,
    name: str,
    *,
    band: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw ``gain``, with the level ``value`` that it reaches at ``frequency``."""
    ax = get_axes(ax)
    shown = np.isfinite(gain) & (gain > 0)
    ax.plot(omega, gain, linewidth=1.2)
    ax.set(xscale="log", xlim=(omega[0], omega[-1]))
    if band:
        ax.axvspan(max(band[0], omega[0]), min(band[1], omega[-1]), color="0.93", zorder=0, label="band")
    if math.isfinite(value):
        ax.axhline(value, color=_MARK, linewidth=0.8, linestyle="--")
        marker = "<" if frequency < omega[0] else ">" if frequency > omega[-1] else "o"
        ax.plot(np.clip(frequency, omega[0], omega[-1]), value, marker, color=_MARK, markersize=5, clip_on=False)
    if shown.any():
        top = max(gain[shown].max(), value if math.isfinite(value) else 0)
        bottom = max(gain[shown].min(), np.median(gain[shown]) * _DEPTH)
        pad = max(top / bottom, 2) ** 0.06
        ax.set(yscale="log" if top > 20 * bottom else "linear", ylim=(bottom / pad, top * pad))
    where = "" if math.isnan(frequency) else f" at {frequency:.6g} rad/s".replace("inf rad/s", "infinite frequency")
    ax.set(xlabel="frequency (rad/s)", ylabel="gain")
    ax.set_title(f"{name} {value:.6g}{where}", fontsize="medium")
    _finish(ax)
    return ax
