"""`StabilityChart`: the result of `stability_chart`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec._support.display import Table
from qpspec._support.errors import InputTypeError
from qpspec.analysis.results import Result
from qpspec.kernel.taylor import Floats
from qpspec.studies.chart.tiles import VERDICTS


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class StabilityChart(Result):
    """Stability on a grid. Entry ``[i, j]`` of each array is for ``xs[i]`` and ``ys[j]``.

    Attributes
    ----------
    parameters
        The names of the parameters that take the values ``xs`` and ``ys``.
    verdicts
        ``"stable"``, ``"unstable"``, ``"marginal"`` or ``"undecided"`` as in `stability`, or ``"failed"`` where the
        model could not be built or analysed.
    unstable_roots
        0 exactly where the point is proved stable. Where it is unstable, the number of roots proved right of the line,
        or ``inf`` for a chain, also one that only small changes of the delays bring there. Elsewhere NaN.
    estimated_roots
        The same, and at undecided points the count that is estimated without proof, if there is one.
    abscissa
        The spectral abscissa if it was asked for, and NaN where it is not certified.
    certified
        Whether every verdict is proved, and every abscissa that was asked for.
    reasons
        For each ``(i, j)`` that is marginal, undecided or failed, lacks its abscissa, or whose count is only a lower
        bound, since a root or chain cannot be told from the line: why.
    """

    parameters: tuple[str, str]
    xs: Floats
    ys: Floats
    verdicts: NDArray[np.str_]
    unstable_roots: Floats
    estimated_roots: Floats
    abscissa: Floats | None
    reasons: Mapping[tuple[int, int], str]
    decay_rate: float

    @property
    def stable(self) -> NDArray[np.bool_]:
        """True where stability is proved."""
        return np.asarray(self.verdicts == "stable")

    def __bool__(self) -> bool:
        raise InputTypeError("a chart is neither true nor false: use chart.stable.all() or chart.stable.any()")

    def _headline(self) -> str:
        ranges = (
            f"{len(values)} values of {name} in [{values.min():g}, {values.max():g}]"
            for name, values in zip(self.parameters, (self.xs, self.ys), strict=True)
        )
        rate = f" at decay rate {self.decay_rate:g}" * bool(self.decay_rate)
        return f"Stability{rate} for {' and '.join(ranges)}, {self._status}"

    def _table(self) -> Table:
        counts = {verdict: np.count_nonzero(self.verdicts == verdict) for verdict in VERDICTS}
        estimates = self.estimated_roots[self.verdicts == "undecided"]
        counts["undecided"] -= np.count_nonzero(~np.isnan(estimates))
        counts |= {"undecided, estimated stable": np.count_nonzero(estimates == 0)}
        counts |= {"undecided, estimated unstable": np.count_nonzero(estimates > 0)}
        rows = [[verdict, str(n), f"{n / self.verdicts.size:.1%}"] for verdict, n in counts.items() if n]
        return ["verdict", "points", "share"], rows

    def plot(self, ax: Any = None) -> Any:
        """Draw the number of unstable roots, or the abscissa if there is one, and the stability boundary."""
        from qpspec.plot.studies import plot_chart

        marks = {verdict: self.verdicts == verdict for verdict in VERDICTS[2:]}
        is_estimate = marks["undecided"] & ~np.isnan(self.estimated_roots)
        marks |= {"undecided": marks["undecided"] & ~is_estimate, "not proved": is_estimate}
        return plot_chart(
            self.xs,
            self.ys,
            self.estimated_roots,
            marks,
            names=self.parameters,
            abscissa=self.abscissa,
            line=0.0 - self.decay_rate,
            ax=ax,
        )
