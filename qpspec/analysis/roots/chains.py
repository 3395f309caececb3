"""Root chains: where the roots go at high frequency, from the spectrum distribution diagram."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qpspec._support.display import Table
from qpspec.analysis.results import ReadOnlyArrays
from qpspec.functions.kinds import characteristic_function
from qpspec.functions.neutral.diagram import ChainDiagram
from qpspec.io.coercion import as_model
from qpspec.plot.chains import plot_distribution
from qpspec.search.roots.chains import low_roots

_MOST_NEUTRAL_LINES = 64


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
class RootChains(ReadOnlyArrays):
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
    diagram = ChainDiagram(characteristic_function(as_model(model)))
    chains, strips = [Chain(*asymptote) for asymptote in diagram.curved], []
    with np.errstate(all="ignore"):
        for operator in diagram.operators:
            strips += [operator.left_edge, operator.free_abscissa.value]
            if operator.roots_per_period <= _MOST_NEUTRAL_LINES:
                chains += [Chain(0.0, x) for x in low_roots(operator)[0].discs.centers.real.tolist()]
    rise = diagram.envelope[-2, 1] - diagram.envelope[-1, 1] if len(diagram.envelope) > 1 else None
    return RootChains(
        kind="polynomial" if rise is None else "advanced" if rise > 0 else "retarded" if rise < 0 else "neutral",
        chains=_distinct(chains),
        points=diagram.points,
        envelope=diagram.envelope,
        neutral_strip=(min(strips), max(strips)) if strips else None,
    )


def _distinct(chains: list[Chain]) -> tuple[Chain, ...]:
    kept: list[Chain] = []
    for chain in sorted(chains, key=lambda c: (c.slope, -c.offset)):
        near = 1e-9 * (abs(chain.offset) + abs(chain.slope))
        if not kept or kept[-1].slope != chain.slope or abs(kept[-1].offset - chain.offset) > near:
            kept.append(chain)
    return tuple(kept)
