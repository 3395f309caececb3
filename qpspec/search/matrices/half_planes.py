"""Rectangles, half-planes and rightmost roots of a pencil too large for its exact determinant."""

import contextlib
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InfiniteSpectrumError, InputError, LimitError
from qpspec.functions.modes import TOO_LARGE
from qpspec.kernel.proof import unproved
from qpspec.kernel.roots.completeness import Solved
from qpspec.kernel.roots.discs import PLANE, Rectangle
from qpspec.kernel.taylor import Floats
from qpspec.models.state_space.descriptor import index_one_constraints, leading_terms
from qpspec.models.state_space.pencil import Pencil
from qpspec.models.state_space.scaling import balancing
from qpspec.search.matrices.locating import MAX_MATRIX_ROOTS, MatrixSearch, Uncounted
from qpspec.search.matrices.newton import MatrixFunction
from qpspec.search.matrices.spectral_radius import SpectralRadius, phases, torus_maximum
from qpspec.search.roots.rectangles import MARGIN_FACTORS

CROSS_CHECKED = f"{TOO_LARGE}; the number of roots agrees with the determinant's winding number"
_CLOSEST_TO_CHAIN = 0.01  # in units of 1/delay


class LargePencil:
    """Each method returns discs with estimated radii; their proof's one gap is `CROSS_CHECKED` at best."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._function = MatrixFunction(pencil)
        self._search = MatrixSearch(self._function)

    @cached_property
    def _normal_form(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """``(G, A)`` such that at a root, ``s (I + sum G[k] z_k) - sum A[k] z_k`` is singular; ``G[0]`` is zero."""
        try:
            constraints = index_one_constraints(self._pencil)
        except InputError:
            raise InputError("the zeros of a large system without an invertible, undelayed D need a region") from None
        leading, lower = leading_terms(self._pencil.values, constraints)
        G, A = np.linalg.solve(leading[0][None, None], np.array([leading, -lower]))
        G[0] = 0
        scale = balancing(np.abs(A).sum(axis=0))
        return G * scale, A * scale

    @cached_property
    def difference(self) -> SpectralRadius:
        return SpectralRadius.of_matrices(self._normal_form[0], self._pencil.times)

    @cached_property
    def _norms(self) -> NDArray[Any]:
        return np.array([np.linalg.norm(matrix, 2) if matrix.any() else 0.0 for matrix in self._normal_form[1]])

    @property
    def unit(self) -> float:
        """A length in the plane over which the spectrum changes its character."""
        return 1 / self._function.longest_delay if self._function.longest_delay else float(self._norms.sum()) or 1.0

    @property
    def natural_count(self) -> int | None:
        """The number of all roots, if it is finite."""
        return None if len(self._pencil.delays) > 1 else self._pencil.size

    @staticmethod
    def is_cross_checked(solved: Solved) -> bool:
        return solved.proof.gaps == (CROSS_CHECKED,)

    def region(self, region: Rectangle) -> Solved:
        size = max(region.right - region.left, region.top - region.bottom, 1e-6 * max(map(abs, region))) or 1e-6
        if (region.top - region.bottom) * self._function.longest_delay > 2 * math.pi * MAX_MATRIX_ROOTS:
            raise LimitError(f"a region this tall is expected to hold over {MAX_MATRIX_ROOTS} roots, the limit")
        margin = 0.013 * min(size, 1 / (self._function.longest_delay or 1e-300))

        def enlarged(multiple: float) -> Rectangle:
            box = Rectangle(
                *(edge + side * margin * multiple for edge, side in zip(region, (-1, 1, -1, 1), strict=True))
            )
            return box.folded() if self._function.is_real else box

        return self._solved(enlarged, half_plane=False)

    def half_plane(self, x: float) -> Solved:
        chain = self.difference.abscissa
        if x <= chain:
            claim = "lie" if len(self.difference.delays) == 1 else "may lie"
            raise InfiniteSpectrumError(
                f"infinitely many roots {claim} right of {x:g}: a neutral chain reaches Re s = {chain:.10g}; "
                "give a region, or a line right of the chain"
            )
        margin = min(0.0013 * min(self.unit, float(self._norms.sum()) or math.inf), (x - chain) / 16)
        self._check_chain_height(x)
        return self._solved(lambda multiple: self._bounding_box(x - max(margin, 1e-9 * abs(x)) * multiple), True)

    def _check_chain_height(self, x: float) -> None:
        """Refuse at once where the delayed terms rule, and alone drive a chain through too many periods."""
        G, A = self._normal_form
        least = max(4 * MAX_MATRIX_ROOTS * self.unit, 10 * (self._norms[0] + abs(x)))
        if not G.any() and self._norms[1:] @ self._weights(x)[1:] > least:
            delayed = np.tensordot(self._weights(x)[1:], A[1:], 1)
            radius = np.abs(np.linalg.eigvals(delayed)).max()
            if radius > max(least, 0.01 * np.linalg.norm(delayed)):  # less could be the rounding of a nilpotent matrix
                raise LimitError(
                    f"over {MAX_MATRIX_ROOTS} roots lie right of {x:g}, the limit for a large system; "
                    "move the line to the right, or give a region"
                )

    def rightmost(self, wanted: int) -> Solved:
        """The roots right of a line with at least ``wanted``; fewer if a chain is in the way or there are no more."""
        search, unit, chain = self._search, self.unit, self.difference.abscissa
        center = complex(max(0.137 * min(unit, float(self._norms.sum()) or unit), chain))
        starts = search.estimates(center, min(search.affordable_order(True), 3 + wanted // 2, 12), PLANE)
        search.polish(starts[np.argsort(-starts.real)][: wanted + 6], 3 * unit)
        x = max(search.discs.centers.real.max(initial=-np.inf), chain + 2 * unit)
        x = x if math.isfinite(x) else 0.0
        for step in range(200):
            x = max(x - unit * min(0.7 * 1.1**step, 1.5), chain + (x - chain) / 4 if chain > -math.inf else chain)
            x = max(x, self._line_behind(wanted))
            solved = self.half_plane(x)
            found = search.found_in(PLANE._replace(left=x))
            finite = not self._function.longest_delay and x < -unit
            if not self.is_cross_checked(solved) or found >= wanted or finite or x - chain < _CLOSEST_TO_CHAIN * unit:
                break
        return solved._replace(complete=PLANE._replace(left=x))

    def _line_behind(self, wanted: int) -> float:
        """A line just left of the ``wanted`` rightmost roots found so far."""
        discs = self._search.discs
        x = np.sort(np.repeat(discs.centers.real - 2 * discs.reach, discs.multiplicities))[::-1]
        return (
            float(x[wanted - 1] - 0.01 * min(self.unit, np.abs(discs.centers).max())) if len(x) >= wanted else -np.inf
        )

    def _solved(self, candidate_box: Callable[[float], Rectangle], half_plane: bool) -> Solved:
        search, count = self._search, None
        try:
            for multiple in MARGIN_FACTORS:
                box = candidate_box(multiple)
                if (count := search.count(box)) is not None:
                    break
        except Uncounted:
            pass
        if half_plane and (count is None or search.found_in(box) < count <= MAX_MATRIX_ROOTS):
            self._first_guess(box)
        with contextlib.suppress(Uncounted):
            search.complete(box, search.found_in(box) + 1 if count is None and not half_plane else count or 0)
        found = search.found_in(box)
        if count is None:
            doubt = "the determinant's winding number could not be followed, so roots may be missing"
        else:
            doubt = "" if found == count else f"{found} roots were found but the determinant's winding counts {count}"
        if doubt and out_of_time():
            doubt += "; the time budget ran out"
        return Solved(
            search.discs,
            PLANE._replace(left=box.left) if half_plane else box,
            unproved(f"{TOO_LARGE}, and {doubt}" if doubt else CROSS_CHECKED),
        )

    def _weights(self, x: float) -> NDArray[Any]:
        return np.exp(np.minimum(-x * self._pencil.times, 300))

    def _bounding_box(self, x: float) -> Rectangle:
        """A box around all roots right of ``x``: from the numerical range if retarded, and otherwise a square."""
        (G, A), weights = self._normal_form, self._weights(x)
        delayed = float(self._norms[1:] @ weights[1:])
        if G.any():
            right = top = self._neutral_radius(x, self._norms[0] + delayed)
        else:
            right = np.linalg.eigvalsh(A[0] + A[0].conj().T)[-1] / 2 + delayed
            top = np.linalg.norm(A[0] - A[0].conj().T, 2) / 2 + delayed
        pad = 0.0537 * max(top, abs(right), abs(x), 1e-3 * min(self.unit, self._norms.sum() or 1))
        return Rectangle(x, float(max(right, x) + pad), -float(top + pad), float(top + pad))

    def _neutral_radius(self, x: float, size: float) -> float:
        """Neumann's series bounds the roots' moduli. Where that is coarse, the frozen roots estimate them instead."""
        G = self._normal_form[0] * self._weights(x)[:, None, None]
        contraction = sum(np.linalg.norm(matrix, 2) for matrix in G if matrix.any())
        bound = float(size / (1 - contraction)) if contraction < 1 else math.inf
        if bound < 100 * self.unit:
            return bound

        def moduli(angles: Floats) -> Floats:
            return np.asarray(np.abs(self._frozen_roots(x, angles)).max(axis=1))

        # Near a chain the maximum is a spike that sampling can miss, so its likely height is allowed for as well.
        spike = 1 / -math.expm1(
            (self.difference.abscissa - x) * self.difference.delays.min(initial=self._pencil.times[-1])
        )
        typical = np.median(moduli(phases(3, len(G) - 1)))
        return min(bound, 1.5 * max(torus_maximum(moduli, len(G) - 1, G.shape[1])[0], float(typical * spike)))

    def _frozen_roots(self, x: float, angles: Floats) -> NDArray[Any]:
        """For each row of phases, the roots with every ``exp(-delay*s)`` frozen at that phase and its size at x."""
        G, A = self._normal_form
        z = self._weights(x) * np.exp(1j * np.insert(angles, 0, 0, axis=1))
        frozen = np.tensordot(z, A, 1)
        if G.any():
            frozen = np.linalg.solve(np.eye(A.shape[1]) + np.tensordot(z, G, 1), frozen)
        return np.asarray(np.linalg.eigvals(frozen))

    def _first_guess(self, box: Rectangle) -> None:
        """One discretisation that reaches as high as the roots seem to; the box is usually far larger."""
        if out_of_time():
            return
        values = self._frozen_roots(box.left, phases(3, len(self._pencil.times) - 1))
        height = np.abs(values.imag[values.real > box.left]).max(initial=0)
        order = min(self._function.order_for(height), self._search.affordable_order(True))
        center = complex(box.left + 0.237 * min(self.unit, box.right - box.left))
        self._search.polish(self._search.estimates(center, order, box), 3 * self.unit)
