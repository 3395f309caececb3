"""`Evaluator`: enclosures of a factored quasi-polynomial, assembled from those of its parts."""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from qpspec.functions.quasipolynomial.expanded import Dense
from qpspec.functions.quasipolynomial.linear import MOST_ROOTS, Linear, SplitRoot, split_roots
from qpspec.functions.quasipolynomial.precise import Precise
from qpspec.kernel import taylor
from qpspec.kernel.taylor import Complexes, Discs, Enclosure, Floats, Node, U
from qpspec.models.exact import Exact, split_number
from qpspec.models.factors import Factor, Product

_EXPANDED_UP_TO = 6  # below this degree an expansion loses little and is quicker than its terms
_BATCH_ENTRIES = 40_000  # keeps a batch's work arrays in cache


class Evaluator:
    """Enclosures of one `Product`, in doubles or precisely. Call it under ``np.errstate(all="ignore")``."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self.longest_delay = float(product.delay + product.longest_delay)
        self._fast = _product_node(product, precise=False)
        self._batch = max(256, _BATCH_ENTRIES // (16 + product.degree + sum(len(f.rows) for f in product.factors)))

    @cached_property
    def _precise(self) -> Node:
        return _product_node(self.product, precise=True)

    def enclose(self, discs: Discs, order: int, precise: bool | NDArray[np.bool_] = False) -> Enclosure:
        """The enclosure of a non-empty batch. Discs marked ``precise`` cost about a thousand times more."""
        count = len(discs.centers)
        if isinstance(precise, np.ndarray):
            if precise.any() and not precise.all():
                parts = [(mask, self.enclose(discs.select(mask), order, kind)) for mask, kind in _both(precise)]
                return taylor.gathered(parts, count)
            precise = bool(precise[0])
        node = self._precise if precise else self._fast
        if count <= self._batch:
            return node.enclose(discs, order)
        batches = [slice(start, start + self._batch) for start in range(0, count, self._batch)]
        return taylor.gathered([(batch, node.enclose(discs.select(batch), order)) for batch in batches], count)

    def noise(self, centers: Complexes) -> Floats:
        """The rounding error of doubles relative to the value at ``centers``: where it is large, go precise."""
        coefs, error, _ = self.enclose(Discs(centers, np.abs(centers) * 1e-20 + 1e-200), 1)
        return np.nan_to_num(error / np.abs(coefs[0]), nan=np.inf)

    def grid(self, xs: Floats, ys: Floats) -> Complexes:
        """Positive multiples of the values at ``xs[k] + 1j*ys[i]``, at ``[k, i]``, unproved. Both increase."""
        if isinstance(self._fast, Dense) and (values := self._fast.grid(xs, ys)) is not None:
            return values
        points = (xs[:, None] + 1j * ys).ravel()
        coefs = self.enclose(Discs(points, np.abs(points) * 1e-9 + 1e-200, bounded=False), 0).coefs
        return coefs.reshape(len(xs), len(ys))


def _both(mask: NDArray[np.bool_]) -> list[tuple[NDArray[np.bool_], bool]]:
    return [(mask, True), (~mask, False)]


def factor_evaluator(factor: Factor) -> Evaluator:
    """The evaluator of one factor, kept with it."""
    if "evaluator" not in factor.cache:
        factor.cache["evaluator"] = Evaluator(Product(Fraction(1), Fraction(0), {factor: 1}))
    evaluator: Evaluator = factor.cache["evaluator"]
    return evaluator


class _Sum:
    def __init__(self, terms: Sequence[Node]) -> None:
        self._terms = terms

    def enclose(self, discs: Discs, order: int) -> Enclosure:
        return taylor.add([taylor.normalised(term.enclose(discs, order)) for term in self._terms])


class _Product:
    def __init__(self, gain: Exact, parts: Sequence[tuple[Node, int]]) -> None:
        self._mantissa, self._exponent = split_number(gain)
        self._parts = parts

    def enclose(self, discs: Discs, order: int) -> Enclosure:
        parts = (_power(taylor.normalised(node.enclose(discs, order)), power) for node, power in self._parts)
        coefs, error, exponent = reduce(taylor.multiply, parts)
        # The coefficients total at most 1; rounding the gain and multiplying by it changes them by under 5u.
        error = (error + 5 * U) * (abs(self._mantissa) * (1 + 8 * U))
        return Enclosure(coefs * self._mantissa, error, exponent + self._exponent)


def _power(f: Enclosure, power: int) -> Enclosure:
    if power == 1:
        return f
    half = _power(taylor.multiply(f, f), power // 2)
    return taylor.multiply(half, f) if power % 2 else half


def _product_node(product: Product, precise: bool) -> Node:
    gain = product.gain
    parts: list[tuple[Node, int]] = []
    roots: list[SplitRoot] = []
    for factor, power in product.factors.items():
        if own := split_roots(factor):
            roots += own * power
            gain *= factor.rows[0][1][-1] ** power
        else:
            parts.append((_factor_node(factor, precise), power))
    parts += [(Linear(roots[start : start + MOST_ROOTS]), 1) for start in range(0, len(roots), MOST_ROOTS)]
    if product.delay or not parts:
        rows = ((product.delay, (1,)),)
        parts.append((Precise(rows) if precise else Dense(rows), 1))
    return parts[0][0] if gain == 1 and len(parts) == 1 and parts[0][1] == 1 else _Product(gain, parts)


def _factor_node(factor: Factor, precise: bool) -> Node:
    if precise:
        return Precise(factor.rows)
    if "node" not in factor.cache:
        kept = factor.terms and factor.degree > _EXPANDED_UP_TO
        factor.cache["node"] = _Sum([_product_node(t, False) for t in factor.terms]) if kept else Dense(factor.rows)
    node: Node = factor.cache["node"]
    return node
