"""A factor with distributed delays and no parameters, with the bounds that the proof of a list of roots asks for."""

from fractions import Fraction

from ..bounds import Gaussian, Interval, Point, iv
from ..expressions import Terms, sum_of_products
from .cells import Cell, Family
from .ranges import Ranges, TooWide
from .tails import Tail, advance


class EntireFactor:
    def __init__(self, terms: Terms) -> None:
        self._terms = sum_of_products((terms, advance(terms, {})))
        self._family = Family(self._terms)

    def taylor(self, centre: Point, step: Point, order: int, disc: bool = False) -> tuple[list[Gaussian], int, int]:
        """As `bounds.taylor`, without its statement about ``f / t**m``."""
        model = Cell({}, centre, step, order, disc).of(self._family)
        beyond = model._replace(c={key: z for key, z in model.c.items() if key[0] >= order})
        return [model.c.get((k, 0), (0, 0)) for k in range(order)], beyond.size(), model.e

    def tail(self, edge: Fraction, radius: Fraction) -> tuple[Interval, Interval]:
        """As `bounds.tail`."""
        try:
            return Tail(self._terms, {}).sizes(Ranges({}), edge, radius)
        except TooWide:
            return iv.mpf(0), iv.inf
