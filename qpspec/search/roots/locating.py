"""Finding the roots of one factor in a box until their number equals the proved count."""

import math
from itertools import pairwise

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.progress import Progress
from qpspec.functions.quasipolynomial.function import factor_evaluator
from qpspec.kernel.roots.discs import NO_DISCS, Box, RootDiscs, disjoint, joined
from qpspec.kernel.roots.winding import OverBudget, count_roots
from qpspec.kernel.taylor import Complexes
from qpspec.models.factors import Factor
from qpspec.search.roots import clusters
from qpspec.search.roots.mapping import map_box, polynomial_seeds
from qpspec.search.roots.polishing import needs_precision, polish, prove_simple, snapped

_MOST_ROUNDS = 120
_MOST_FAILURES = 300
_AROUND = np.array([0.5 + 0.5j, 0.5 - 0.5j, -0.5 + 0.5j, -0.5 - 0.5j, 0.9j, -0.9j, 1, -1])

Counted = tuple[Box, int]


def locate(
    factor: Factor, box: Box, count: int, tol: float, guesses: Complexes | None = None
) -> tuple[RootDiscs, bool]:
    """Disjoint proved discs in ``box``, and whether they hold all its ``count`` roots.

    For a real factor the box is symmetric about the real axis or lies above it. ``guesses`` are tried first.
    """
    if not count:
        return NO_DISCS, True
    with Progress(count, "roots") as progress:
        search = _Search(factor, box, tol, progress)
        search.run([(box, count)], guesses)
    found = search.found.mirrored() if factor.is_real and box.is_symmetric else search.found
    found = found.select(found.inside(box))
    return found, int(found.multiplicities.sum()) == count


class _Search:
    """Only `locate`'s last comparison proves anything; the counts of smaller boxes merely steer the search."""

    def __init__(self, factor: Factor, box: Box, tol: float, progress: Progress) -> None:
        self._factor, self._box, self._tol, self._progress = factor, box, tol, progress
        self._evaluator = factor_evaluator(factor)
        self._unproved: list[Complexes] = []
        self._noisy: list[Complexes] = []
        self._strayed: list[Complexes] = []  # starts that may have led to a neighbour of their root
        self._failures = 0
        at_origin = factor.at_origin[0]
        self.found = RootDiscs.single(0, 0.0, at_origin) if at_origin else NO_DISCS  # upper half only, if real

    def run(self, boxes: list[Counted], guesses: Complexes | None) -> None:
        if guesses is None and self._factor.is_polynomial:
            guesses = polynomial_seeds(self._factor)
        if guesses is not None:
            self._add([self._prove(guesses)])
            boxes = self._prove_noisy(self._lacking(boxes))
        for round_number in range(_MOST_ROUNDS):
            if not boxes or out_of_time() or self._failures > _MOST_FAILURES:
                return
            if round_number:
                boxes = self._lacking(self._split(boxes))
            bands = (band for box, count in boxes for band in map_box(self._evaluator, box, count) if not out_of_time())
            self._add([self._prove(band) for band in bands] if len(boxes) == 1 else [self._prove(_all(list(bands)))])
            boxes = self._prove_noisy(self._lacking(boxes))
            if boxes and self._evaluator.longest_delay:
                around = _all(self._strayed)[:, None] + _AROUND / self._evaluator.longest_delay
                self._add([self._prove(around.ravel())])
                boxes = self._lacking(boxes)
            if boxes:
                starts, self._unproved = self._unproved, []
                if not round_number and not self._factor.is_polynomial:
                    starts.append(polynomial_seeds(self._factor))
                self._add([self._prove(_all(starts), patient=True)])
                boxes = self._prove_noisy(self._lacking(boxes))
            if boxes:
                boxes = self._resolve_unproved(boxes)
            self._strayed = []

    def _prove(self, candidates: Complexes, patient: bool = False) -> RootDiscs:
        z = polish(self._evaluator, candidates, patient)
        self._strayed.append(candidates[np.abs(z - candidates) * self._evaluator.longest_delay > 1.2])
        z = snapped(z, self._factor.is_real)
        proved, noisy, rest = prove_simple(self._evaluator, z[self._box.contains(z)], self._tol)
        self._noisy.append(noisy)
        self._unproved.append(rest)
        self._progress.advance(len(proved.radii) * (1 + (self._factor.is_real and self._box.is_symmetric)))
        return proved

    def _prove_noisy(self, boxes: list[Counted]) -> list[Counted]:
        """Simple roots that doubles found but could not pin down to the tolerance."""
        if not boxes:
            return boxes
        noisy, self._noisy = _all(self._noisy), []
        points = np.array(_one_per_group(noisy, 1e-8, self._evaluator.longest_delay), dtype=complex)
        for start in range(0, len(points), 100):
            batch = points[start : start + 100]
            for reach in () if out_of_time() else (1e-7, 1e-11):
                proved, batch, rest = prove_simple(self._evaluator, batch, self._tol, True, reach)
                self._add([proved])
                self._unproved.append(rest)
            self._unproved.append(batch)
        return self._lacking(boxes) if len(points) else boxes

    def _add(self, discs: list[RootDiscs]) -> None:
        self.found = disjoint(joined([self.found, *discs]))

    def _missing(self, box: Box, count: int) -> int:
        weights = self.found.multiplicities * self.found.inside(box)
        if self._factor.is_real and box.is_symmetric:
            count -= int(weights @ (self.found.centers.imag > 0))
        return count - int(weights.sum())

    def _lacking(self, boxes: list[Counted]) -> list[Counted]:
        return [(box, count) for box, count in boxes if self._missing(box, count) > 0]

    def _resolve_unproved(self, boxes: list[Counted]) -> list[Counted]:
        """Take the candidates that doubles could not prove to high precision."""
        starts, self._unproved = _all(self._unproved), []
        hard = starts[needs_precision(self._evaluator, starts)] if len(starts) else starts
        for box, count in boxes:
            # First one seed of each group; then, with the roots found divided out, their close neighbours.
            seeds = _one_per_group(hard[box.contains(hard)], 1e-4, self._evaluator.longest_delay)
            for offset in (1e-11j, 1e-7 + 1e-7j, 1e-4j - 1e-4):
                self._resolve_from([complex(seed * (1 + offset)) for seed in seeds], box, count, bool(offset.real))
        return self._lacking(boxes)

    def _resolve_from(self, seeds: list[complex], box: Box, count: int, again: bool) -> None:
        missing, failures = self._missing(box, count), 0
        while seeds and missing > 0 and failures < 4 + 2 * missing and not out_of_time():
            seed = seeds.pop()
            nearest = np.argsort(np.abs(self.found.centers - seed))[:200]
            disc = clusters.resolve(self._evaluator, seed, self.found.select(nearest), box, self._tol) if seed else None
            if disc is not None:
                self._add([disc])
            before, missing = missing, self._missing(box, count)
            self._progress.advance(max(before - missing, 0))
            if missing >= before:
                failures += 1
            elif again:
                seeds.append(seed)
        self._failures += failures > 0

    def _split(self, boxes: list[Counted]) -> list[Counted]:
        counted: list[Counted] = []
        for shift in (0.0731, -0.1873, 0.2917):
            boxes = [(box, count) for box, count in boxes if _size(box) > 1e-14 * max(map(abs, box))]
            groups = [self._parts(box, count, shift) for box, count in boxes]
            parts = [part for group in groups for part in group]
            if not parts:
                break
            try:
                counts = dict(zip(parts, count_roots(self._evaluator, parts, self._finest(parts)), strict=True))
            except OverBudget:
                break
            settled = [all(counts[part] is not None for part in group) for group in groups]
            counted += [(p, counts[p] or 0) for group, ok in zip(groups, settled, strict=True) if ok for p in group]
            boxes = [item for item, ok in zip(boxes, settled, strict=True) if not ok]
        return counted

    def _finest(self, boxes: list[Box]) -> float:
        return 1e-13 * min(min(map(_size, boxes)), 1 / (self._evaluator.longest_delay or 1e-300))

    def _parts(self, box: Box, count: int, shift: float) -> list[Box]:
        """The box cut across its longer side; ``shift`` keeps the cuts off round numbers."""
        number = min(4 + count // 50, 32)
        halved = self._factor.is_real and box.is_symmetric
        bottom = 0.0 if halved else box.bottom
        width, height = box.right - box.left, box.top - bottom
        cuts = [(i + shift) / number for i in range(1, number)]
        if width > height:
            xs = [box.left, *(box.left + cut * width for cut in cuts), box.right]
            return [box._replace(left=a, right=b) for a, b in pairwise(xs)]
        ys = [bottom + cut * height for cut in cuts]
        ys = [-ys[0] if halved else bottom, *ys, box.top]
        return [box._replace(bottom=a, top=b) for a, b in pairwise(ys)]


def _all(parts: list[Complexes]) -> Complexes:
    return np.concatenate([np.empty(0, dtype=complex), *parts])


def _size(box: Box) -> float:
    return max(box.right - box.left, box.top - box.bottom)


def _one_per_group(seeds: Complexes, closeness: float, delay: float) -> list[complex]:
    kept: list[complex] = []
    for seed in seeds[np.argsort(seeds.imag + 0.37 * seeds.real)].tolist():
        if not kept or abs(seed - kept[-1]) > closeness * min(abs(seed), 1 / delay if delay else math.inf):
            kept.append(seed)
    return kept
