"""The largest singular value of a system's transfer matrix on the imaginary axis, for the peak search."""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.matrices.matrix_sum import MatrixSum
from qpspec.functions.matrices.transfer import SingularValueGain, transfer_matrix
from qpspec.kernel.exclusion import line_cells
from qpspec.kernel.gain.peak import PeakSearch
from qpspec.kernel.gain.ratio_gain import AxisGain
from qpspec.kernel.matrices.singular_values import TaylorMatrix, stays_below
from qpspec.kernel.rounding import rounding
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.taylor import Floats, Mask
from qpspec.models.state_space.delay_system import DelaySystem

_ORDER = 7
_POWERS_OF_J = np.array([1, 1j, -1, -1j] * 2)[:, None]


def rosenbrock_sum(system: DelaySystem) -> MatrixSum:
    n = system.states
    whole = MatrixSum.of(system._rosenbrock, n)
    return without_dead_times(
        whole.with_entries(lambda entries: entries[..., : n + system.outputs, : n + system.inputs])
    )


def without_dead_times(matrices: MatrixSum) -> MatrixSum:
    """Without the delays that only turn the phase of whole outputs or inputs, which changes no singular value.

    The terms with other delays join the rows and columns into groups. One that terms with this delay only enter, or
    only leave, can be multiplied through by it. ``matrices`` must list each weight first with no delay.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    height, width = matrices.values.shape[2:]
    undelayed = np.array([matrices.weights.index(weight) for weight in matrices.weights])
    for delay in dict.fromkeys(filter(None, matrices.delays)):
        has_it = np.array([own == delay for own in matrices.delays])
        for side in (0, 1):
            filled = np.asarray(matrices.values.any(axis=0))
            rows, columns = np.nonzero(filled[~has_it].any(axis=0))
            links = coo_array((np.ones(len(rows)), (rows, height + columns)), shape=(height + width,) * 2)
            groups = connected_components(links, directed=False)[1]
            k, rows, columns = np.nonzero(filled & has_it[:, None, None])
            ends = np.array([groups[rows], groups[height + columns]])
            is_free = (joins := ends[0] != ends[1]) & ~np.isin(ends[side], ends[1 - side, joins])
            source = k[is_free], rows[is_free], columns[is_free]

            def moved(entries: NDArray[Any], source: Any = source) -> NDArray[Any]:
                entries = entries.copy()
                entries[:, undelayed[source[0]], *source[1:]], entries[:, *source] = entries[:, *source], 0
                return entries

            matrices = matrices.with_entries(moved) if is_free.any() else matrices
    return matrices


def on_axis(matrices: MatrixSum, boxes: Boxes, order: int) -> TaylorMatrix:
    G = transfer_matrix(matrices, matrices.on_cells(_cells(boxes), order), bool(boxes.precise.any()))
    return TaylorMatrix(G.f._replace(coefs=G.f.coefs * _POWERS_OF_J[: order + 1]), G.places)


def _cells(boxes: Boxes) -> Any:
    cells = line_cells(boxes, Fraction(0))[0]._replace(precise=False)
    return cells if len(boxes.low) > 1 else cells._replace(values=None, spreads=None)


class MatrixGain(SingularValueGain, AxisGain):
    """Call its methods under ``np.errstate(all="ignore")``."""

    def __init__(self, matrices: MatrixSum, band: tuple[float, float]) -> None:
        delay = float(matrices.times[matrices.places[1]].max())
        AxisGain.__init__(self, band, delay, min(matrices.states, 4), self._fit(matrices))
        self._matrices, self._is_noisy = matrices, False
        self.landmarks = [edge for edge in band if edge < math.inf]  # frequencies that are looked at first
        self.on = lambda boxes: on_axis(matrices, boxes._replace(precise=boxes.precise | self._is_noisy), _ORDER)

    def look_at(self, frequencies: Floats, peak: PeakSearch) -> None:
        """Offer the best gain that is proved there, or at the decimals that they stand for."""
        points = Boxes.between(frequencies - rounding(2, frequencies), frequencies + rounding(2, frequencies))
        G = on_axis(self._matrices, points._replace(precise=points.precise | self._is_noisy), 1)
        lower, upper = G.bounds(everywhere=True)
        best = int(np.nan_to_num(lower).argmax())
        if (
            not self._is_noisy
            and lower[best] > 0.9 * peak.lower
            and upper[best] - lower[best] > 0.2 * peak.rtol * lower[best]
        ):
            self._is_noisy = True
            self.look_at(frequencies[best : best + 1], peak)
        peak.offer(lower[best], (lower[best] + upper[best]) / 2, float(frequencies[best]))

    def look_at_edges(self, peak: PeakSearch) -> None:
        self.look_at(np.array(self.landmarks), peak)

    def polish(self, peak: PeakSearch) -> None:
        if 0 < peak.where < math.inf:
            around = Boxes.between(peak.where * np.array([0.9999]), peak.where * np.array([1.0001]))
            self._look_at_summit(self.on(around), *around.middles_and_radii(0), peak, 0.5 * peak.value)

    def _look_at_summit(self, G: TaylorMatrix, middles: Floats, radii: Floats, peak: PeakSearch, known: float) -> None:
        """Where the polynomials are highest, if that promises more than is known."""
        coefs, t = np.nan_to_num(G.f.coefs[:, G.places], posinf=0, neginf=0), np.linspace(-1, 1, 5)
        gains = _gains(coefs, t) - np.nan_to_num(G.noise, nan=np.inf)
        if not gains.max() > known:
            return
        i, width = int(gains.max(axis=0).argmax()), 0.5
        at = t[gains[:, i].argmax()]
        for _ in range(7):
            t, width = (at + width * np.linspace(-1, 1, 17)).clip(-1, 1), width / 8
            at = t[_gains(coefs[:, i : i + 1], t).argmax()]
        self.look_at(np.array([middles[i] + at * radii[i]]).clip(*self.band), peak)

    def judge(self, boxes: Boxes, depth: int, peak: PeakSearch) -> tuple[Boxes, Mask] | None:
        (middles, radii), G = boxes.middles_and_radii(0), self.on(boxes)
        self._look_at_summit(G, middles, radii, peak, peak.value * (1 + 0.01 * peak.rtol))
        failing, noise, turn = ~stays_below(G, peak.level), G.noise, radii * self.longest_delay
        # On a short piece, an error that exceeds the gain's change to second order is rounding.
        is_blurred = (
            (depth > 5)
            & (turn < 0.1)
            & (radii < 0.01 * middles)
            & (G.reach**2 < noise * peak.level)
            & (noise < 1e-4 * peak.level)
        )
        if (is_blurred & failing).any() and not self._is_noisy:
            self._is_noisy, is_blurred = True, np.zeros_like(failing)
        parts = np.where((turn > 1.5) & (turn < 8), np.ceil(turn * 1.5), 3).astype(np.intp)
        return self.cut(boxes, parts * failing, is_blurred)


def _gains(coefs: NDArray[Any], t: Floats) -> Floats:
    return np.asarray(np.linalg.norm(np.tensordot(t[:, None] ** np.arange(len(coefs)), coefs, 1), 2, axis=(2, 3)))


class MatrixBoxGain(SingularValueGain):
    """On boxes of frequencies and parameters. ``rtol`` and ``probe`` are as for `BoxGain`."""

    def __init__(self, matrices: MatrixSum, rtol: float, probe: Callable[[Boxes, int, Floats, bool], bool]) -> None:
        self._rtol, self._probe = rtol, probe
        self._fit(matrices)
        self.on = lambda boxes: on_axis(matrices, boxes, 2)

    def judge(self, boxes: Boxes, depth: int, peak: PeakSearch) -> tuple[Boxes, Mask] | None:
        G = self.on(boxes)
        gains, slopes = G.gradient()
        for at_corner in (True, False):
            promised = np.nan_to_num(gains + at_corner * np.abs(slopes).sum(axis=0) - G.noise, nan=0, neginf=0)
            i = int(promised.argmax())
            is_news = promised[i] > min(peak.lower * (1 + self._rtol / 4), peak.level)
            if is_news and self._probe(boxes, i, np.sign(slopes[:, i]), at_corner):
                return None
        failing, scores = ~stays_below(G, peak.level), G.scores(peak.level)
        is_blurred = failing & (np.where(boxes.divisible, scores, 0).sum(axis=0) < 0.06 * G.noise) & (G.noise < np.inf)
        return boxes.select(failing & ~is_blurred).halved(scores[:, failing & ~is_blurred]), is_blurred
