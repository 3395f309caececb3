"""Root chains: where the roots go at high frequency, from the spectrum distribution diagram."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpspec._support.display import Displayed, Table
from qpspec._support.errors import InputError
from qpspec.functions.neutral.operator import DifferenceOperator
from qpspec.io.coercion import as_model
from qpspec.models.algebra import ScalarModel
from qpspec.models.factors import Product, from_polynomial, from_rows
from qpspec.plot.chains import plot_distribution
from qpspec.search.roots.mapping import estimate_roots
from qpspec.search.roots.rectangles import solvable_factors

_MOST_NEUTRAL_LINES = 64

Point = tuple[Fraction, int]  # a row's delay and degree


@dataclass(frozen=True)
class Chain:
    """The asymptote ``Re s = offset - slope * log|Im s|``."""

    slope: float
    offset: float

    @property
    def kind(self) -> Literal["retarded", "neutral", "advanced"]:
        return "retarded" if self.slope > 0 else "advanced" if self.slope < 0 else "neutral"

    def real_part(self, frequency: ArrayLike) -> NDArray[np.float64]:
        """The asymptote's real part at non-zero imaginary parts."""
        return np.asarray(self.offset - self.slope * np.log(np.abs(np.asarray(frequency, dtype=float))))


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RootChains(Displayed):
    """The high-frequency structure of a spectrum. The type is exact; the other figures are rounded, not proved.

    Attributes
    ----------
    kind
        ``"polynomial"``, ``"retarded"``, ``"neutral"`` or ``"advanced"``.
    chains
        The distinct asymptotes. Neutral ones are listed only if the delays are multiples of one at least 1/64 of
        the longest; otherwise the roots spread over the strip.
    points, envelope
        The spectrum distribution diagram: a row ``(longest delay - delay, degree)`` for each term, and the corners
        of their upper convex hull. Each of its segments gives chains with its slope.
    neutral_strip
        ``(left, right)``: the real parts that neutral chains can take under small changes of the delays, or None.
    """

    kind: Literal["polynomial", "retarded", "neutral", "advanced"]
    chains: tuple[Chain, ...]
    points: NDArray[np.float64]
    envelope: NDArray[np.float64]
    neutral_strip: tuple[float, float] | None

    def _headline(self) -> str:
        text = f"{self.kind}, {len(self.chains)} asymptote{'' if len(self.chains) == 1 else 's'}"
        if self.neutral_strip:
            text += ", neutral strip {:.6g} <= Re s <= {:.6g}".format(*self.neutral_strip)
        return text + (": Re s = offset - slope*log|Im s|" if self.chains else "")

    def _table(self) -> Table:
        return ["kind", "slope", "offset"], [[c.kind, f"{c.slope:.6g}", f"{c.offset:.6g}"] for c in self.chains]

    def plot(self, ax: Any = None) -> Any:
        """Draw the spectrum distribution diagram."""
        return plot_distribution(self.points, self.envelope, ax=ax)


def root_chains(model: Any) -> RootChains:
    """The type and the asymptotes of a quasi-polynomial's roots, or of the poles of a transfer function or system.

    Examples
    --------
    >>> root_chains("s + 2*exp(-s)")
    retarded, 1 asymptote: Re s = offset - slope*log|Im s|
        kind  slope    offset
    retarded      1  0.693147
    """
    model = as_model(model)
    return chains_of((model if isinstance(model, ScalarModel) else model.characteristic())._modes)


def chains_of(product: Product) -> RootChains:
    if not product.gain:
        raise InputError("the model is the zero function: every point is a root")
    points = [(delay, len(coefs) - 1) for delay, coefs in product.unit_rows]
    hull = _upper_hull(points)
    chains: list[Chain] = []
    strips = []
    with np.errstate(all="ignore"):
        for factor in product.factors:
            leading = {(delay, len(coefs) - 1): coefs[-1] for delay, coefs in factor.rows}
            for a, b in pairwise(_upper_hull(list(leading))):
                on_segment = {p: c for p, c in leading.items() if not _turn(a, b, p)}
                if a[1] != b[1]:
                    chains += _curved_chains(on_segment, float((a[1] - b[1]) / (b[0] - a[0])))
                    continue
                operator = DifferenceOperator(*from_rows((p[0], [c]) for p, c in on_segment.items()).factors)
                strips += [operator.left_edge, operator.strong_abscissa.value]
                if operator.roots_per_period <= _MOST_NEUTRAL_LINES:
                    chains += [Chain(0.0, x) for x in operator.low_roots()[0].discs.centers.real.tolist()]
    rise = hull[1][1] - hull[0][1] if len(hull) > 1 else None
    diagram, envelope = (np.array([(float(hull[-1][0] - t), n) for t, n in side[::-1]]) for side in (points, hull))
    return RootChains(
        kind="polynomial" if rise is None else "advanced" if rise > 0 else "retarded" if rise < 0 else "neutral",
        chains=_distinct(chains),
        points=diagram,
        envelope=envelope,
        neutral_strip=(min(strips), max(strips)) if strips else None,
    )


def _turn(a: Point, b: Point, c: Point) -> Fraction:
    """Positive if ``c`` lies above the line from ``a`` to ``b``."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1])


def _upper_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _turn(hull[-2], hull[-1], point) >= 0:
            hull.pop()
        hull.append(point)
    return hull


def _curved_chains(leading: dict[Point, int], slope: float) -> list[Chain]:
    """On a segment the terms form a polynomial in ``v = s exp(s / slope)``; each root ``v`` gives a chain."""
    by_degree = {degree: coef for (_, degree), coef in leading.items()}
    polynomial = from_polynomial([by_degree.get(i, 0) for i in range(min(by_degree), max(by_degree) + 1)])
    roots = [v for factor in solvable_factors(polynomial) for v in estimate_roots(factor.rows[0][1]) if v]
    return [Chain(slope, slope * math.log(abs(v))) for v in roots]


def _distinct(chains: list[Chain]) -> tuple[Chain, ...]:
    kept: list[Chain] = []
    for chain in sorted(chains, key=lambda c: (c.slope, -c.offset)):
        near = 1e-9 * (abs(chain.offset) + abs(chain.slope))
        if not kept or kept[-1].slope != chain.slope or abs(kept[-1].offset - chain.offset) > near:
            kept.append(chain)
    return tuple(kept)
