"""`Stability`: the result of `stability`."""

from dataclasses import dataclass
from typing import Literal

from qpspec._support.display import Displayed

Verdict = Literal["stable", "unstable", "marginal", "undecided"]


@dataclass(frozen=True, repr=False, kw_only=True)
class Stability(Displayed):
    """A verdict on the roots right of ``-decay_rate``.

    Attributes
    ----------
    verdict
        ``"stable"``; ``"unstable"``; ``"marginal"`` if nothing is proved to the right but a root or a chain cannot be
        told from the line; ``"undecided"`` if the work ran out of budget.
    unstable_roots
        The roots proved right of the line, with multiplicity, at the nominal delays; ``inf`` for a chain.
    count_is_complete
        Whether it is proved that there are no more. It is false if a root or chain cannot be told from the line, or if
        the work ran out; ``unstable_roots`` is then a lower bound.
    certified
        Whether the verdict is proved. Of ``"marginal"`` that means: proved not to be told from the line.
    witness
        A root right of the line, if one could be found; the rightmost unless ``reason`` says otherwise.
    """

    verdict: Verdict
    unstable_roots: int | float
    reason: str
    certified: bool
    count_is_complete: bool = False
    witness: complex | None = None
    decay_rate: float = 0.0

    def __bool__(self) -> bool:
        """True only for proved stability."""
        return self.verdict == "stable" and self.certified

    def _headline(self) -> str:
        return f"{self.verdict}, {'certified' if self.certified else 'NOT certified'}: {self.reason}"
