"""A cap on the work that one text or file can cause.

The limits of the algebra bound each operation, but a long text can ask for thousands of costly ones. The cap counts
this thread's processor time, so that a busy machine refuses nothing more than an idle one.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from typing import TypeVar

from qpspec._support.errors import LimitError
from qpspec._support.limits import MAX_NUMBER_BITS
from qpspec.models.exact import Exact
from qpspec.models.factors import ONE, Product, common_factors, from_rows, total

MAX_READING_SECONDS = 10.0
_MOST_TOTAL_BITS = 2**31
_PACE_SECONDS = 0.2

T = TypeVar("T")

_end: ContextVar[float] = ContextVar("end_of_reading", default=math.inf)


@contextmanager
def capped_effort() -> Iterator[None]:
    token = _end.set(min(_end.get(), time.thread_time() + MAX_READING_SECONDS))
    try:
        yield
    finally:
        _end.reset(token)


def check_effort(ahead: float = 0.0) -> None:
    if _end.get() < math.inf and time.thread_time() + ahead > _end.get():
        raise LimitError(f"the exact algebra of this model takes more than the limit of {MAX_READING_SECONDS:g} s")


def paced(items: Sequence[T], cost: Callable[[T], float] = lambda _: 1) -> Iterator[T]:
    """``items``, until the pace of the latest few shows that the rest, by their ``cost``, would pass the cap."""
    left = sum(map(cost, items))
    since, spent, count = time.thread_time(), 0.0, 0
    for item in items:
        check_effort()
        if count > 1 and spent and (elapsed := time.thread_time() - since) > _PACE_SECONDS:
            check_effort(ahead=elapsed * left / spent)
            since, spent, count = since + elapsed, 0.0, 0
        yield item
        left, spent, count = left - cost(item), spent + cost(item), count + 1


def capped_total(terms: Sequence[Product]) -> Product:
    """`total`, with a look at the cap before each term is expanded."""
    terms = [term for term in terms if term.gain]
    if len(terms) < 3 or _end.get() == math.inf:
        return total(terms)
    _check_denominators([term.gain for term in terms])
    common = common_factors(terms)
    terms = [term.without(common) for term in terms]
    for term in paced(terms, lambda term: sum(term.factors.values()) ** 2):
        _ = term.is_distributed or term.unit_rows  # a product remembers its expansion
    return Product(ONE.gain, ONE.delay, common) * total(terms)


def capped_rows(rows: Sequence[tuple[Fraction, Sequence[Exact]]]) -> Product:
    """`from_rows`, for rows from a file."""
    _check_denominators([coef for _, coefs in rows for coef in coefs if coef])
    return from_rows(rows)


def _check_denominators(values: Sequence[Exact]) -> None:
    """A sum puts all ``values`` over one denominator, which can be as long as all of theirs together."""
    multiple = 1
    for denominator in {part.denominator for value in values for part in (value.real, value.imag)}:
        check_effort()
        multiple = math.lcm(multiple, denominator)
        if multiple.bit_length() > min(MAX_NUMBER_BITS, _MOST_TOTAL_BITS / len(values)):
            raise LimitError("the common denominator of the coefficients is above the limit on digits")
