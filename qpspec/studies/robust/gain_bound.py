"""The largest gain over a box of stable transfer functions, by branch and bound over frequency and parameters.

A level is proved on each cell and in each tail. Lower bounds come from `hinf_norm` at single points, and when one of
them raises the level, what was proved for a lower level still holds.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from qpspec.analysis.norms.calls import Norm, hinf_norm
from qpspec.functions.parametric.function import FormEnclosure, Frame
from qpspec.functions.parametric.tails import Tail
from qpspec.kernel.taylor import Floats, U
from qpspec.models.factors import cancelled
from qpspec.models.families.forms import Parametric
from qpspec.models.families.sums import table_of, terms_of
from qpspec.studies.boxes.cells import Cells, joined, sweep
from qpspec.studies.boxes.jets import Jet
from qpspec.studies.parameter_box import ParameterBox, Values
from qpspec.studies.robust.family_on_box import POINT_COST, Decision, Problem
from qpspec.studies.subject import naming, point_text

_MOST_TAIL_PROBES = 80


class Modulus:
    """Affine bounds: ``floor + slopes . t <= |f(t)| <= ceiling + upper_slopes . t`` on each cell.

    With ``f``'s linear part turned so that it is ``a(t) + j b(t)`` and ``b(0) = 0``: ``a <= |a + jb|``, which is at
    most ``a + b**2 / (2a)`` where ``a > 0``. The triangle inequality takes over where that is better.
    """

    def __init__(self, jet: Jet) -> None:
        has_direction = jet.size > 1e-290
        turned = jet.slopes * np.where(has_direction, jet.value.conj() / jet.size, 1)
        self.slopes, across = turned.real, np.abs(turned.imag)
        along, sideways = np.abs(self.slopes).sum(axis=0), across.sum(axis=0)
        error = 2 * jet.error - jet.errors.sum(axis=0) - jet.noise  # twice the room for rounding, as we turn the jet
        bend = np.where(jet.size > 1.01 * along, sideways / (jet.size - along) * (0.5 + 1e-12), np.inf)
        reach = jet.slope_sizes.sum(axis=0)
        is_tangent = along + bend * sideways < reach + 0.1 * along
        self.floor = jet.size - error - 2e-290
        self.ceiling = jet.size + error + np.where(is_tangent, bend * sideways, reach) + 2e-290
        self.upper_slopes = np.where(is_tangent, self.slopes, 0)
        self.upper_scores = jet.errors + np.where(is_tangent, bend * across, jet.slope_sizes)


class GainBound:
    """``best`` is the largest norm found, at ``point``. ``upper`` holds for the box; ``doubt`` says why it is loose."""

    def __init__(self, problem: Problem, rtol: float, below: float | None) -> None:
        self._problem, self._work, self._rtol, self._below = problem, problem.work, rtol, below
        self._probed: set[tuple[float, ...]] = set()
        self._tail_probes = 0
        self._least_level = 0.0
        self._whole = Cells.up_to(1.0, *problem.varying.doubles, False, 0)
        self.upper, self.doubt = math.inf, ""
        self.point = problem.box.inner_point()
        self.best = self._norm(self.point)

    @property
    def is_settled(self) -> bool:
        """Whether a point has made further work pointless."""
        return self.best.lower >= (self._below or math.inf)

    @property
    def _level(self) -> float:
        if self._below:
            return self._below * (1 - 1e-15)
        return max(self.best.lower * (1 + 0.999 * self._rtol), self._least_level, 1e-280)

    def _norm(self, point: Values) -> Norm:
        self._work.spent += 2 * POINT_COST
        self._probed.add(tuple(point.values()))
        model = self._problem.model(point)
        with naming(point):
            return hinf_norm(model, rtol=min(1e-9, self._rtol / 100))

    def probe(self, points: Iterable[Values]) -> None:
        for point in points:
            if self.is_settled or self._work.is_over:
                return
            if tuple(point.values()) not in self._probed and (norm := self._norm(point)).lower > self.best.lower:
                self.best, self.point = norm, point

    def prove(self, form: Parametric) -> None:
        """Set ``upper``, for a box that is proved stable."""
        if not form.num.gain:
            self.upper = 0.0
            return
        problem, (num, den) = self._problem, cancelled(form.num, form.den)
        tail = Tail(table_of(terms_of(den)), 0.0, table_of(terms_of(num)))

        def radius(box: ParameterBox) -> float | None:
            dominance = tail.dominance(box.ranges)
            return found if dominance and (found := dominance.radius(self._level)) < math.inf else None

        covered, left = problem.cover(radius, tail.names, self._probe_tail)
        for box in left if not self.is_settled else ():
            dominance = tail.dominance(box.ranges) if problem.is_defined(box.ranges) else None
            where = point_text(problem.box.clipped(box.inner_point()))
            self.doubt = f"the gain at high frequency has no {'close ' * bool(dominance)}bound near {where}"
            limit = dominance.top / dominance.slack * (1 + self._rtol) + 1e-280 if dominance else math.inf
            if dominance is None or dominance.radius(limit) == math.inf or len(left) > 4000:
                return
            self._least_level = max(self._least_level, limit)
            covered.append((box, dominance.radius(limit)))
        if self.is_settled:
            return
        if len(covered) > 16:  # one radius for the whole box costs only a few more octaves
            covered = [(problem.varying, max(top for _, top in covered))]
        cells = joined([Cells.up_to(top, *box.doubles, not (num.is_real and den.is_real), 0) for box, top in covered])
        self._search(FormEnclosure(num, problem.center), FormEnclosure(den, problem.center), cells)

    def _probe_tail(self, box: ParameterBox) -> Decision:
        before = len(self._probed)
        self.probe(islice(map(self._problem.box.clipped, box.corners()), max(_MOST_TAIL_PROBES - self._tail_probes, 0)))
        self._tail_probes += len(self._probed) - before
        return "stop" if self.is_settled else "cut"

    def _search(self, num: FormEnclosure, den: FormEnclosure, cells: Cells) -> None:
        problem, highest = self._problem, 0.0

        def bounds(batch: Cells) -> tuple[Jet, Jet, Modulus, Modulus]:
            frame = Frame(problem.names, batch, 0.0)
            bottom, exponent = den.enclose(frame)
            top = num.enclose(frame, exponent)[0]
            return top, bottom, Modulus(top), Modulus(bottom)

        def judge(batch: Cells) -> Cells | None:
            nonlocal highest
            top, bottom, n, d = bounds(batch)
            self._probe_likeliest(batch, top, bottom, n, d)
            if self.is_settled:
                return None
            is_open = ~_is_below(n, d, self._level)
            scores = n.upper_scores / self._level + bottom.errors
            scores += 1e-3 * self._rtol * (top.slope_sizes / self._level + bottom.slope_sizes) * (not self._below)
            reducible = np.where(batch.divisible, scores, 0).sum(axis=0)
            blurred = is_open & (reducible < 0.06 * (top.error / self._level + bottom.error))
            if blurred.any():
                highest = max(highest, _ratio(n, d)[blurred].max())
                self.doubt = self.doubt or "rounding hides whether the gain stays below the level"
            return batch.refined(_contracted(batch, n, d, self._level), scores, is_open & ~blurred)

        left = sweep(cells, judge, self._work)
        if self.is_settled:
            return
        if left:
            self.doubt = self._work.excuse
            is_affordable = self._work.spent >= self._work.budget  # and not out of time
            highest = max(highest, *(_ratio(*bounds(part)[2:]).max() if is_affordable else math.inf for part in left))
        self.upper = float(max(self._level, self._least_level, highest))

    def _probe_likeliest(self, cells: Cells, top: Jet, bottom: Jet, n: Modulus, d: Modulus) -> None:
        """Probe the corner, or else the middle, of the cell that shows the highest gain, if that beats the best."""
        signs = np.sign(np.nan_to_num(n.slopes * bottom.size - d.slopes * top.size))
        at_corner = (n.floor + (n.slopes * signs).sum(axis=0)) / (d.ceiling + (d.upper_slopes * signs).sum(axis=0))
        at_middle = (top.size - top.noise) / (bottom.size + bottom.noise)
        for gains, reach in ((at_corner, 1), (at_middle, 0)):
            i = int(np.nan_to_num(gains).argmax())
            if gains[i] > min(self.best.lower * (1 + self._rtol / 4), self._level):
                self.probe([self._problem.corner_of(cells, i, signs[1:, i] * reach)])
                self.probe([self._problem.corner_of(self._whole, 0, signs[1:, i])])  # the worst case often is one


def _is_below(n: Modulus, d: Modulus, level: float | Floats) -> NDArray[np.bool_]:
    """Whether ``|N| < level |D|`` on the whole cell: the difference of the bounds is affine, so largest at a corner."""
    return np.asarray(n.ceiling + np.abs(n.upper_slopes - level * d.slopes).sum(axis=0) < level * d.floor)


def _contracted(cells: Cells, n: Modulus, d: Modulus, level: float) -> Cells:
    """The part of each cell where the level may be reached: within ``excess / |slope|`` of the worst corner."""
    slopes = n.upper_slopes - level * d.slopes
    size = n.ceiling + np.abs(slopes).sum(axis=0)
    excess = size - level * d.floor + 16 * U * (size + level * np.abs(d.floor))
    depth = np.nan_to_num(1.001 * np.abs(excess / slopes), nan=2, posinf=2)
    return cells.part(np.where(slopes > 0, 1 - depth, -1), np.where(slopes < 0, depth - 1, 1))


def _ratio(n: Modulus, d: Modulus) -> Floats:
    """A level that holds on each cell: the ratio at the worst corner, found by Dinkelbach's iteration and checked."""
    level = n.ceiling / d.floor
    for _ in range(4):
        signs = np.sign(n.upper_slopes - level * d.slopes)
        level = (n.ceiling + (n.upper_slopes * signs).sum(axis=0)) / (d.floor + (d.slopes * signs).sum(axis=0))
    level *= 1 + 1e-13
    return np.where((level > 0) & _is_below(n, d, level), level, np.inf)
