"""Arrays drawn behind a spectrum: the chains' asymptotes and the zero contours."""

from typing import Any

import numpy as np

from qpspec.analysis.roots.chains import root_chains
from qpspec.analysis.roots.query import Region
from qpspec.functions.kinds import mode_function
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.taylor import Complexes, Floats


def view_box(roots: Complexes, region: Region | None) -> Rectangle:
    """A box that covers what a plot of these roots shows."""
    corners = np.append(roots, 0) if region is None else np.array([region[:2]]) + 1j * np.array([region[2:]])
    x, y = corners.real, corners.imag
    size = max(np.ptp(x), np.ptp(y)) or 1.0
    dx, dy = (0.15 * (np.ptp(part) or size) for part in (x, y))
    return Rectangle(x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy)


def asymptote_curves(model: Any, view: Rectangle) -> list[Complexes]:
    structure = root_chains(model)
    top = max(view.top, -view.bottom)
    upper = np.geomspace(top / 25, top, 300)  # lower down, no root follows them
    curves = [c.real_part(upper) + 1j * side * upper for c in structure.chains if c.slope for side in (1, -1)]
    lines = [c.offset for c in structure.chains if not c.slope] or structure.neutral_strip or ()
    return curves + [np.array([complex(x, view.bottom), complex(x, view.top)]) for x in lines]


def contour_grid(model: Any, view: Rectangle) -> tuple[Floats, Floats, Complexes]:
    """``(xs, ys, h / |h|)``, which has the zero contours of Re h and Im h and cannot overflow."""
    function = mode_function(model)
    rows = int(np.clip((view.top - view.bottom) * function.longest_delay * 3, 400, 4000))
    xs, ys = np.linspace(view.left, view.right, 400), np.linspace(view.bottom, view.top, rows)
    with np.errstate(all="ignore"):
        return xs, ys, np.exp(1j * np.angle(function.grid(xs, ys).T))
