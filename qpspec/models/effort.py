"""A cap on the work that one text or file can cause.

The limits of the algebra bound each operation, but a long text can ask for thousands of costly ones.
"""

import time
from collections.abc import Iterable

from qpspec.errors import LimitError
from qpspec.models.factors import Product

MAX_READING_SECONDS = 10.0


class Effort:
    """Counts this thread's processor time, so that a busy machine refuses nothing more."""

    def __init__(self) -> None:
        self._end = time.thread_time() + MAX_READING_SECONDS

    def check(self) -> None:
        if time.thread_time() > self._end:
            raise LimitError(f"the exact algebra of this model takes more than the limit of {MAX_READING_SECONDS:g} s")

    def expand(self, terms: Iterable[Product]) -> None:
        """Expand the terms of a sum one by one, with a check after each. They remember their expansions."""
        for term in terms:
            term.unit_rows  # noqa: B018
            self.check()
