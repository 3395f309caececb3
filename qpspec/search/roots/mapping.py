"""Where roots probably are. Nothing here is proved, and nothing needs to be."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.protocol import Function
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Cells, Complexes, Floats

_ROW_STEP = 1.6  # in units of 1/delay: a chain has a root every 2 pi
_BAND_ROWS = 8192
_TILE_POINTS = 8000
_ORIGIN_ROWS = 64
_FINER = np.array([-1.1, -0.53, -0.27, -0.11, -0.03, 0.03, 0.11, 0.27, 0.53, 1.1])
_MOST_COLUMNS = 2000
_OFFSETS = np.array([0.3 + 0.3j, -0.3 + 0.3j, 0.3 - 0.3j, -0.3 - 0.3j, 0.4, -0.4])


def map_rectangle(function: Function, rectangle: Rectangle, count: int) -> Iterator[Complexes]:
    """Centres of the grid cells around which the phase winds, band by band.

    A rectangle far taller than its ``count`` of roots needs is mapped only near the real axis, where they mostly are.
    """
    halved = function.is_real and rectangle.is_symmetric
    bottom = 0.0 if halved else rectangle.bottom
    height, delay = rectangle.top - bottom, function.longest_delay
    step = min(height / (12 + 2 * min(function.degree, count)), _ROW_STEP / delay if delay else math.inf)
    if not step > 0:
        return
    rows = math.ceil(min(height / step, 100 + 12 * count)) + halved
    # Half a step below the axis puts real roots in the middle of a cell.
    bottom = -step / 2 if halved else max(bottom, min(-rows * step / 2, rectangle.top - rows * step))
    for start in range(0, rows, _BAND_ROWS):
        ys = np.arange(start, min(start + _BAND_ROWS, rows) + 1) * step + bottom
        xs = _columns(function, rectangle, ys)
        cells = []
        if ys[0] < 0 < ys[-1]:
            cells.append(_winding_cells(function, *_finer_near_origin(xs, ys, step, halved)))
            ys = ys[_ORIGIN_ROWS if halved else len(ys) :]
        tile = max(_TILE_POINTS // len(xs), 8)
        cells += [_winding_cells(function, xs, ys[i : i + tile + 1]) for i in range(0, len(ys) - 1, tile)]
        yield np.concatenate(cells)


def _finer_near_origin(xs: Floats, ys: Floats, step: float, halved: bool) -> tuple[Floats, Floats]:
    """Slow roots, which follow the polynomials and not the delays, crowd around the origin."""
    fine = _FINER * step
    xs = np.sort(np.concatenate([xs, fine[(xs[0] < fine) & (fine < xs[-1])]]))
    if halved:
        return xs, np.concatenate([fine[len(fine) // 2 - 1 : -2], ys[1 : _ORIGIN_ROWS + 1]])
    return xs, np.sort(np.concatenate([ys, fine[(ys[0] < fine) & (fine < ys[-1])]]))


def _columns(function: Function, rectangle: Rectangle, ys: Floats) -> Floats:
    """Grid lines, fine only where the dominant term changes.

    ``Re h'/h`` is minus the dominant term's delay, so roots lie between the lines across which it changes.
    """
    delay = function.longest_delay
    uniform = (rectangle.right - rectangle.left) * delay + 10
    if uniform < 64 and uniform * len(ys) < 8000:
        return rectangle.left + (rectangle.right - rectangle.left) / int(uniform) * np.arange(int(uniform) + 1)
    if not delay:
        return np.linspace(rectangle.left, rectangle.right, 33)
    xs, probes = (
        rectangle.left + (rectangle.right - rectangle.left) / 8 * np.arange(9),
        ys[1] + (ys[-1] - ys[1]) / 5 * np.arange(6),
    )
    while len(xs) < _MOST_COLUMNS:
        points = (xs + 1j * probes[:, None]).ravel()
        a0, a1 = function.enclose(Cells(points, np.full(len(points), 1e-3 / delay), bounded=False), 1).coefs
        rate = ((a1 / a0).real * 1e3).reshape(len(probes), -1)
        wanted = np.fmin(np.abs(rate[:, 1:] - rate[:, :-1]).max(axis=0), 1) * np.diff(xs) * delay
        wanted[np.diff(xs) < 1e-12 * np.abs(xs[1:])] = 0
        parts = np.minimum(wanted, 7).astype(np.intp) + 1
        xs = np.append(Boxes.between(xs[:-1], xs[1:]).split(parts).low[0], rectangle.right)
        if wanted.max() < 8:
            break
    return xs


def _winding_cells(function: Function, xs: Floats, ys: Floats) -> Complexes:
    values = function.grid(xs, ys)
    # Centring the delays on zero halves the rate at which the phase turns along a column.
    values *= np.exp(ys * (0.5j * function.longest_delay))
    below = np.signbit(values.imag)
    across = _cut_crossings(values[:-1], values[1:], below[:-1] != below[1:])
    up = _cut_crossings(values[:, :-1], values[:, 1:], below[:, :-1] != below[:, 1:])
    winding = across[:, :-1] - across[:, 1:] + up[1:] - up[:-1]
    column, row = (winding > 0).nonzero()
    width, height = xs[column + 1] - xs[column], ys[row + 1] - ys[row]
    centers = (xs[column] + width / 2) + 1j * (ys[row] + height / 2)
    if (several := winding[column, row] > 1).any():
        around = (
            centers[several, None] + width[several, None] * _OFFSETS.real + 1j * height[several, None] * _OFFSETS.imag
        )
        return np.concatenate([centers, around.ravel()])
    return centers


def _cut_crossings(a: Complexes, b: Complexes, changes_half: NDArray[np.bool_]) -> NDArray[np.int8]:
    """+1 where the segment from ``a`` to ``b`` crosses the negative real axis anticlockwise, -1 where clockwise."""
    anticlockwise = a.real * b.imag > a.imag * b.real
    crosses = changes_half & (anticlockwise == np.signbit(b.imag))
    return (crosses & anticlockwise).view(np.int8) - (crosses & ~anticlockwise).view(np.int8)
