"""The design's figures, drawn from models and plain arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.figures import get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def wide_axes(ax: Axes | None) -> Axes:
    """``ax``, or the axes of a new figure that suits a signal or a long band."""
    return get_axes(ax, (7, 3.6))


def plot_gain(
    models: Mapping[str, Any], targeted: NDArray[np.float64], ax: Axes | None, limit: tuple[float, str] | None = None
) -> Axes:
    """The gain of each labelled model up to well past the ``targeted`` frequencies, which are marked."""
    ax = wide_axes(ax)
    nodes = np.concatenate([[0], targeted, [1.6 * targeted[-1]]])
    # Chebyshev spacing between the nodes resolves notches however narrow the design makes them.
    between = (1 - np.cos(np.linspace(0, np.pi, max(40, 2000 // len(nodes))))) / 2
    omega = np.union1d(nodes[:-1, None] + np.diff(nodes)[:, None] * between, np.linspace(0, nodes[-1], 3000))
    for label, model in models.items():
        ax.plot(*_with_peaks(model, omega), linewidth=1.2, label=label)
    ax.plot(targeted, 0 * targeted, "k^", markersize=4, clip_on=False, label="targeted")
    if limit:
        ax.axhline(limit[0], color="0.3", linestyle="--", linewidth=0.9, label=limit[1])
    ax.set(xlabel="frequency (rad/s)", ylabel="gain", xlim=(0, nodes[-1]), ylim=(0, 1.2 * ax.get_ylim()[1]))
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", ncols=4, fontsize="small")
    return ax


def _with_peaks(model: Any, omega: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Frequencies and gains, with more samples around each local peak: a nearly unstable loop has very sharp ones."""
    gain = np.abs(model(1j * omega))
    for _ in range(3):
        tops = 1 + np.flatnonzero((gain[1:-1] > gain[:-2]) & (gain[1:-1] >= gain[2:]))
        added = np.linspace(omega[tops - 1], omega[tops + 1], 8)[1:-1].ravel()
        omega, order = np.unique(np.concatenate([omega, added]), return_index=True)
        gain = np.concatenate([gain, np.abs(model(1j * added))])[order]
    return omega, gain


def plot_residuals(omega: NDArray[np.float64], residuals: NDArray[np.float64], title: str, ax: Axes | None) -> Axes:
    ax = wide_axes(ax)
    ax.stem(omega, 100 * residuals, basefmt=" ")
    ax.set(xlabel="frequency (rad/s)", ylabel="amplitude left (%)", title=title, xlim=(0, None), ylim=(0, None))
    ax.grid(alpha=0.3)
    return ax
