"""Stable intervals along the range of a parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qpspec._support.figures import get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_THIN = 0.004  # of the range: below this a span would be lost on paper, so it is drawn as a line

Span = tuple[float, float]


def plot_intervals(
    name: str, whole: Span, stable: Sequence[Span], unresolved: Sequence[Span], *, ax: Axes | None = None
) -> Axes:
    """A bar over the ``whole`` range: filled where it is stable, and hatched where nothing is proved."""
    from matplotlib.patches import Patch

    is_new, ax = ax is None, get_axes(ax)
    if is_new:
        ax.figure.set_size_inches(5.6, 1.6)  # type: ignore[union-attr]
    styles: dict[str, dict[str, Any]] = {
        "stable": {"facecolor": "C0", "edgecolor": "white", "linewidth": 0.8},
        "not stable": {"facecolor": "0.9", "edgecolor": "none"},
        "not proved": {"facecolor": "none", "edgecolor": "C1", "hatch": "///", "linewidth": 0},
    }
    if is_endless := whole[1] == math.inf:
        last = max(end for span in (whole, *stable, *unresolved) for end in span if end < math.inf)
        right = last + (0.3 * (last - whole[0]) or 1)
        whole, stable, unresolved = (
            (whole[0], right),
            *([(a, min(b, right)) for a, b in own] for own in (stable, unresolved)),
        )
    width = whole[1] - whole[0]
    for label, spans, color in (
        ("not stable", [whole], "0.9"),
        ("stable", stable, "C0"),
        ("not proved", unresolved, "C1"),
    ):
        thin = [(low + high) / 2 for low, high in spans if high - low <= _THIN * width]
        ax.broken_barh(
            [(low, high - low) for low, high in spans if high - low > _THIN * width], (0, 1), **styles[label]
        )
        ax.vlines(thin, 0, 1, color=color, linewidth=1.5, zorder=3, clip_on=False)
    if width:
        ax.set_xlim(*whole)
    ax.set(ylim=(0, 1), yticks=[], xlabel=name + ", unchanged beyond the right edge" * is_endless)
    handles = [Patch(label=label, **style) for label, style in styles.items() if label != "not proved" or unresolved]
    ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    return ax
