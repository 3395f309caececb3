"""Signals against time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from qpspec._support.figures import get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 10


def plot_response(
    t: NDArray[Any],
    curves: NDArray[Any],
    labels: Sequence[str],
    title: str,
    impulse_times: NDArray[Any],
    impulse_weights: NDArray[Any],
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a row of ``curves`` per label, and its Dirac impulses as arrows whose heights are their weights."""
    ax = get_axes(ax)
    for curve, label, weights in zip(curves, labels, impulse_weights, strict=True):
        color = ax.plot(t, curve, label=label, linewidth=1.3)[0].get_color()
        for marker, chosen in (("^", weights > 0), ("v", weights < 0)):
            if chosen.any():
                ax.vlines(impulse_times[chosen], 0, weights[chosen], color=color, linewidth=1)
                ax.plot(impulse_times[chosen], weights[chosen], marker, color=color, markersize=5)
    ax.set(xlabel="time", ylabel="output", title=title.capitalize())
    ax.margins(x=0.01)
    ax.grid(True, alpha=0.3)
    if 1 < len(labels) <= _MOST_LABELS:
        ax.legend(fontsize="small")
    return ax
