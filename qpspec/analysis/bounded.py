"""A number with proved bounds."""

from dataclasses import dataclass

from qpspec.analysis.results import Result


@dataclass(frozen=True, repr=False, kw_only=True)
class Bounded(Result):
    """An estimate ``value`` with ``lower <= true value <= upper``, which is proved if ``certified``.

    ``reason`` explains an infinite or uncertified result, and is otherwise empty.
    """

    value: float
    lower: float
    upper: float
    name: str = "value"

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def _headline(self) -> str:
        bounds = f" in [{float(self.lower)!r}, {float(self.upper)!r}]" if self.lower != self.upper else ""
        return f"{self.name} {self.value:.12g}{bounds}, {self._status}" + (f": {self.reason}" if self.reason else "")
