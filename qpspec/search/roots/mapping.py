"""Where roots probably are. Nothing here is proved, and nothing needs to be."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.functions.quasipolynomial.linear import split_roots
from qpspec.kernel.roots.discs import Box
from qpspec.kernel.subdivision import Pieces
from qpspec.kernel.taylor import Complexes, Discs, Floats
from qpspec.models import expansions
from qpspec.models.exact import Exact, binary_exponent, scaled_number
from qpspec.models.factors import Factor

_ROW_STEP = 1.6  # in units of 1/delay: a chain has a root every 2 pi
_BAND_ROWS = 8192
_TILE_POINTS = 8000
_ORIGIN_ROWS = 64
_FINER = np.array([-1.1, -0.53, -0.27, -0.11, -0.03, 0.03, 0.11, 0.27, 0.53, 1.1])
_MOST_COLUMNS = 2000
_OFFSETS = np.array([0.3 + 0.3j, -0.3 + 0.3j, 0.3 - 0.3j, -0.3 - 0.3j, 0.4, -0.4])


def map_box(evaluator: Evaluator, box: Box, count: int) -> Iterator[Complexes]:
    """Centres of the grid cells around which the phase winds, band by band.

    A box far taller than its ``count`` of roots needs is mapped only near the real axis, where they mostly are.
    """
    halved = evaluator.product.is_real and box.is_symmetric
    bottom = 0.0 if halved else box.bottom
    height, delay = box.top - bottom, evaluator.longest_delay
    step = min(height / (12 + 2 * min(evaluator.product.degree, count)), _ROW_STEP / delay if delay else math.inf)
    if not step > 0:
        return
    rows = math.ceil(min(height / step, 100 + 12 * count)) + halved
    # Half a step below the axis puts real roots in the middle of a cell.
    bottom = -step / 2 if halved else max(bottom, min(-rows * step / 2, box.top - rows * step))
    for start in range(0, rows, _BAND_ROWS):
        ys = np.arange(start, min(start + _BAND_ROWS, rows) + 1) * step + bottom
        xs = _columns(evaluator, box, ys)
        cells = []
        if ys[0] < 0 < ys[-1]:
            cells.append(_winding_cells(evaluator, *_finer_near_origin(xs, ys, step, halved)))
            ys = ys[_ORIGIN_ROWS if halved else len(ys) :]
        tile = max(_TILE_POINTS // len(xs), 8)
        cells += [_winding_cells(evaluator, xs, ys[i : i + tile + 1]) for i in range(0, len(ys) - 1, tile)]
        yield np.concatenate(cells)


def _finer_near_origin(xs: Floats, ys: Floats, step: float, halved: bool) -> tuple[Floats, Floats]:
    """Slow roots, which follow the polynomials and not the delays, crowd around the origin."""
    fine = _FINER * step
    xs = np.sort(np.concatenate([xs, fine[(xs[0] < fine) & (fine < xs[-1])]]))
    if halved:
        return xs, np.concatenate([fine[len(fine) // 2 - 1 : -2], ys[1 : _ORIGIN_ROWS + 1]])
    return xs, np.sort(np.concatenate([ys, fine[(ys[0] < fine) & (fine < ys[-1])]]))


def _columns(evaluator: Evaluator, box: Box, ys: Floats) -> Floats:
    """Grid lines, fine only where the dominant term changes.

    ``Re h'/h`` is minus the dominant term's delay, so roots lie between the lines across which it changes.
    """
    delay = evaluator.longest_delay
    uniform = (box.right - box.left) * delay + 10
    if uniform < 64 and uniform * len(ys) < 8000:
        return box.left + (box.right - box.left) / int(uniform) * np.arange(int(uniform) + 1)
    if not delay:
        return np.linspace(box.left, box.right, 33)
    xs, probes = box.left + (box.right - box.left) / 8 * np.arange(9), ys[1] + (ys[-1] - ys[1]) / 5 * np.arange(6)
    while len(xs) < _MOST_COLUMNS:
        points = (xs + 1j * probes[:, None]).ravel()
        a0, a1 = evaluator.enclose(Discs(points, np.full(len(points), 1e-3 / delay), bounded=False), 1).coefs
        rate = ((a1 / a0).real * 1e3).reshape(len(probes), -1)
        wanted = np.fmin(np.abs(rate[:, 1:] - rate[:, :-1]).max(axis=0), 1) * np.diff(xs) * delay
        wanted[np.diff(xs) < 1e-12 * np.abs(xs[1:])] = 0
        parts = np.minimum(wanted, 7).astype(np.intp) + 1
        xs = np.append(Pieces.between(xs[:-1], xs[1:]).split(parts).low, box.right)
        if wanted.max() < 8:
            break
    return xs


def _winding_cells(evaluator: Evaluator, xs: Floats, ys: Floats) -> Complexes:
    values = evaluator.grid(xs, ys)
    # Centring the delays on zero halves the rate at which the phase turns along a column.
    values *= np.exp(ys * (0.5j * evaluator.longest_delay))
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


def polynomial_seeds(factor: Factor) -> Complexes:
    """Roots of the polynomials that rule at scales far from ``1/delay``, which a grid would step over."""
    rows = factor.rows
    found = [estimate_roots(rows[0][1])] if factor.degree <= 60 or factor.is_polynomial else []
    if not factor.is_polynomial and factor.degree <= 60:
        found.append(estimate_roots(rows[-1][1]))
        found.append(estimate_roots(list(islice(expansions.maclaurin(rows), min(factor.degree, 20) + 2))))
    for term in factor.terms:
        found += [np.array([high for high, _ in split_roots(inner) or ()], dtype=complex) for inner in term.factors]
    return np.concatenate([np.empty(0, dtype=complex), *found])


def estimate_roots(coefs: Sequence[Exact]) -> Complexes:
    """The non-zero roots of an exact polynomial, from its scaled companion matrix."""
    sizes = [(i, binary_exponent(c)) for i, c in enumerate(coefs) if c]
    if len(sizes) < 2:
        return np.empty(0, dtype=complex)
    (low, first), (high, last) = sizes[0], sizes[-1]
    scale = round((first - last) / (high - low))
    top = max(size + i * scale for i, size in sizes)
    scaled = np.array([scaled_number(coefs[i], top - i * scale) for i in range(high, low - 1, -1)])
    scaled[np.abs(scaled) < 1e-280] = 0
    return np.roots(scaled).astype(complex) * 2.0 ** max(-1000, min(scale, 1000))
