"""A system's gain far up the axis, as a function of ``epsilon = 1 / omega`` and of the delays' phases.

With its algebraic rows multiplied by s and all rows then divided by s, Rosenbrock's matrix is ``N - j epsilon L``,
where both are sums of delayed terms. Its Schur complement is the transfer matrix, and at ``epsilon = 0`` the limit T.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from qpspec.functions.matrices.matrix_sum import MatrixSum, with_drift
from qpspec.functions.matrices.transfer import SingularValueGain, transfer_matrix
from qpspec.kernel import elementary, taylor
from qpspec.kernel.gain.peak import PeakSearch
from qpspec.kernel.matrices.singular_values import TaylorMatrix, stays_below
from qpspec.kernel.rounding import up
from qpspec.kernel.subdivision import Boxes, Work
from qpspec.kernel.taylor import Cells, Mask, Taylor
from qpspec.models.families.coefficients import Coefficient

_ORDER = 3
_CHEAP_PHASE = 60  # radians of ripple that cost less to follow on the axis
_OCTAVES = 2.0 ** -np.array([0, 1, 2, 3, 4, 6, 8, 11, 14, 18, 24, 32, 44])
_TURN = up(2 * math.pi)


def limit_delays(form: MatrixSum) -> list[Coefficient]:
    """Those of N and of T, for the `leading_form`. T is ``D + C N^-1 B_a``, and most often just D."""
    n, leading = form.states, form.values[1]
    parts = [leading] if leading[:, :n, n:].any() else [leading[:, :n, :n], leading[:, n:, n:]]
    filled = np.any([part.any(axis=(1, 2)) for part in parts], axis=0)
    return list({delay: None for delay, is_used in zip(form.delays, filled, strict=True) if is_used and delay})


class FarGain(SingularValueGain):
    """The sides of its boxes are epsilon, the parameters of ``form``, and angles.

    ``phases`` gives, for some delays, an angle and the multiple of it that is their phase. The other delays count as
    the whole unit disc. ``box`` holds the parameters' lower and upper ends.
    """

    def __init__(
        self, form: MatrixSum, phases: Mapping[Coefficient, tuple[int, int]], box: Sequence[Sequence[float]] = ((), ())
    ) -> None:
        self._form, self._phases, self.budget = form, phases, self._fit(form) / 8
        angles = len({angle for angle, _ in phases.values()})
        self._low, self._high = [*box[0], *[0.0] * angles], [*box[1], *[_TURN] * angles]
        self._cut_off = math.inf
        self.on = self._on

    def _on(self, boxes: Boxes) -> TaylorMatrix:
        form, count, (middles, radii) = self._form, boxes.size, boxes.middles_and_radii()
        sides = (middles[1:], radii[1:]) if self._low else (None, None)
        cells = Cells(middles[0] + 0j, radii[0], None, *sides)
        waves = dict.fromkeys(filter(None, form.delays), Taylor(np.zeros((1, count), dtype=complex), np.ones(count)))
        for delay, (angle, multiple) in self._phases.items():
            phase = taylor.scaled(taylor.parameter(middles[1:], radii[1:], len(form.names) + angle), -1j * multiple)
            waves[delay] = elementary.plain(elementary.exp(phase, highest=np.zeros(count)))
        epsilon = with_drift(taylor.scaled(taylor.variable(cells, _ORDER), -1j), cells)
        return transfer_matrix(form, form.products(form.coefficient_models(cells), [epsilon, None], waves, _ORDER))

    def _boxes(self, low: Sequence[float], high: Sequence[float]) -> Boxes:
        """These ranges of epsilon, each with all of the other sides."""
        lows, highs = (
            [own, *([end] * len(own) for end in sides)] for own, sides in ((low, self._low), (high, self._high))
        )
        return Boxes.between(lows, highs)

    def limit(self, rtol: float, enough: float) -> PeakSearch:
        """The finished search for the largest gain of T. Its upper bound is not pushed below ``enough``."""
        peak, self._cut_off = PeakSearch(self, rtol, Work(self.budget), enough), math.inf
        peak.scan(self._boxes([0.0], [0.0]))
        return peak

    def radius(self, level: float, least: float) -> float:
        """A frequency, at least ``least``, beyond which the gain is below ``level`` for all phases; or infinity."""
        delay = self._form.times[self._form.places[1]].max()
        least = max(least, _CHEAP_PHASE / delay) if delay else least
        edges = np.append(up(1 / least) * (_OCTAVES[:1] if self._low else _OCTAVES), 0.0)  # other sides are cut first
        peak, self._cut_off = PeakSearch(self, -1.0, Work(self.budget), level), float(edges[0])
        peak.scan(self._boxes(edges[1:].tolist(), edges[:-1].tolist()))
        self._cut_off = min([self._cut_off, *(float(boxes.low[0].min()) for boxes in peak.unresolved)])
        return up(1 / self._cut_off) if self._cut_off > 1e-140 else math.inf

    def judge(self, boxes: Boxes, depth: int, peak: PeakSearch) -> tuple[Boxes, Mask] | None:
        """For `radius`, a centre that fails by itself is left to the axis, with all greater epsilon."""
        G, seeks_limit = self._on(boxes), self._cut_off == math.inf
        if seeks_limit:
            middles = boxes.middles_and_radii()[0][:, [int(np.nan_to_num(G.gradient()[0]).argmax())]]
            (lower,), (upper,) = self._on(Boxes.between(middles, middles)).bounds(everywhere=True)
            peak.offer(lower, (lower + upper) / 2, math.inf)
        level = peak.level if seeks_limit else peak.least_level
        if not (boxes := boxes.select(failing := ~stays_below(G, level))).size:
            return boxes, np.zeros(len(failing), dtype=bool)
        scores, middles = G.scores(level)[:, failing], boxes.middles_and_radii()[0]
        if not seeks_limit:
            is_lost = ~stays_below(self._on(Boxes.between(middles, middles)), level)
            is_lost |= not self._low and depth > 2 and boxes.size > 60
            self._cut_off = min(self._cut_off, 0.8 * middles[0, is_lost].min(initial=np.inf))
            scores[0] = np.where(boxes.high[0] > self._cut_off, 1e300, scores[0])
        is_stuck = (
            ~(np.where(boxes.divisible, scores, 0).sum(axis=0) >= 0.01 * G.noise[failing])
            & (depth > 3)
            & np.isfinite(G.noise[failing])
        )
        is_open = (boxes.low[0] < self._cut_off) & ~is_stuck
        is_hopeless = failing.copy()
        is_hopeless[failing] = is_stuck
        scores[0] = np.where(boxes.high[0] > 0, scores[0], 0)
        return boxes.select(is_open).halved(scores[:, is_open]), is_hopeless
