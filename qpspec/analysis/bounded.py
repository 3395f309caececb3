"""A number with proved bounds."""

import math
from dataclasses import dataclass

from qpspec._support.display import Displayed


def are_close(lower: float, upper: float, rtol: float) -> bool:
    """Whether bounds have a relative width of at most ``rtol``. No finite bound is close to an infinite one."""
    return bool(upper == lower or (upper < math.inf and upper - lower <= rtol * lower))


@dataclass(frozen=True, repr=False, kw_only=True)
class Bounded(Displayed):
    """An estimate ``value`` with ``lower <= true value <= upper``, which is proved if ``certified``.

    ``reason`` explains an infinite or uncertified result, and is otherwise empty.
    """

    value: float
    lower: float
    upper: float
    certified: bool
    name: str = "value"
    reason: str = ""

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def _headline(self) -> str:
        bounds = f" in [{float(self.lower)!r}, {float(self.upper)!r}]" if self.lower != self.upper else ""
        status = "certified" if self.certified else "NOT certified"
        return f"{self.name} {self.value:.12g}{bounds}, {status}" + (f": {self.reason}" if self.reason else "")
