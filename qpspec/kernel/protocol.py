"""`Function`: all that the proofs and the searches know of a function of s."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from qpspec.kernel.proof import RIGOROUS, Proof
from qpspec.kernel.taylor import Cells, Complexes, Floats, Taylor

if TYPE_CHECKING:
    from qpspec.kernel.compiled import Compiled
    from qpspec.kernel.roots.discs import RootDiscs


class Function(ABC):
    """An analytic function of s, and perhaps of parameters. Call its methods under ``np.errstate(all="ignore")``.

    A kind must give `enclose`. With `tail_radius` it has half-planes and verdicts too. The rest has safe defaults.

    Attributes
    ----------
    proof
        Without gaps if the enclosures and the tail are rigorous. Every proof about the function starts from it.
    is_real
        Whether ``f(conj s) = conj f(s)``, so that half of a symmetric contour is enough.
    origin_order
        The exact multiplicity of the root at 0, which no relative tolerance could isolate.
    is_polynomial
        Whether it has exactly ``degree`` roots in the whole plane.
    is_advanced
        Whether a chain of roots runs to the right without bound.
    degree, longest_delay
        About how many roots no delay causes, and how fast the phase turns along a vertical line. They only steer.
    branch_line
        At least the real part of each branch point and singular point. No tail radius exists left of it.
    takes_out_rate
        Whether it uses `Cells.turning`, so that a contour can start with long pieces.
    most_pieces, most_order
        The pieces that one contour may take, and the order up to which more terms make a model closer.
    estimate
        Of a function that is costly to enclose, a cheaper one with the same roots whose enclosures are estimates. The
        searches use that. Contours are then cut sparingly, as `Taylor.excess` says, and never go precise.
    left_out
        Roots of the estimate that the function does not have.
    """

    proof: Proof = RIGOROUS
    is_real: bool = False
    is_polynomial: bool = False
    is_advanced: bool = False
    takes_out_rate: bool = False
    branch_line: float = -math.inf
    most_pieces: float = math.inf
    most_order: int = 256
    estimate: Function | None = None
    left_out: tuple[complex, ...] = ()
    degree: int = 0
    longest_delay: Any = 0.0  # of a batch of functions, one for each member

    @abstractmethod
    def enclose(self, cells: Cells, order: int) -> Taylor:
        """A model of that order on a batch that is not empty. Where there is none, the error is infinite or NaN."""

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What searches have found about the function."""
        return {}

    @property
    def compiled(self) -> Compiled | None:
        """Exactly this function, in the form that the compiled loops take; None leaves all the work to NumPy."""
        return None

    @property
    def origin_order(self) -> int:
        return 0

    @property
    def vanishes_at_branch_point(self) -> bool:
        """True proves that the origin is a branch point at which the function is 0."""
        return False

    def tail_radius(self, x: float) -> float | None:
        """An R such that no root has ``Re s >= x`` and ``|s| >= R``; None if infinitely many may lie right of x."""
        return None

    def side_bound(self, height: float, side: int) -> float:
        """An X such that no root has ``side * Re s >= X`` and ``|Im s| <= height``; ``side`` is -1 or +1."""
        return math.inf

    def is_clear_right_of(self, x: float) -> bool:
        """A quick test for ``x > 0``. True proves that no root has ``Re s >= x``."""
        return False

    def closed_form_roots(self) -> RootDiscs | None:
        """Discs around all the roots, if a formula gives them."""
        return None

    @property
    def operators(self) -> Sequence[Any]:
        """The difference operators, which say where neutral chains of roots go; none for a retarded function."""
        return ()

    def chain_arrives_from_right(self) -> bool:
        """True proves that a neutral chain tends to the imaginary axis from the right."""
        return False

    def turning_form(self) -> Function:
        """A positive multiple that `takes_out_rate` if it can, perhaps as a batch of one, for very long lines."""
        return self

    def guesses(self) -> Complexes:
        """Points near roots that a grid would step over. Nothing rests on them."""
        return np.empty(0, dtype=complex)

    def grid(self, xs: Floats, ys: Floats) -> Complexes:
        """Positive multiples of the values at ``xs[k] + 1j*ys[i]``, at ``[k, i]``, unproved. Both increase."""
        points = (xs[:, None] + 1j * ys).ravel()
        coefs = self.enclose(Cells(points, np.abs(points) * 1e-9 + 1e-200, bounded=False), 0).coefs
        return coefs[0].reshape(len(xs), len(ys))


def noise(function: Function, cells: Cells) -> Floats:
    """The rounding error of doubles relative to the value at each centre: where it is large, go precise."""
    points = Cells(cells.centers, np.abs(cells.centers) * 1e-20 + 1e-200, members=cells.members)
    f = function.enclose(points, 1)
    return np.nan_to_num(f.error / np.abs(f.coefs[0]), nan=np.inf)
