"""What all results share: ``certified`` comes from a proof, and the public call that returns one warns once."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

import numpy as np

from qpspec._support.display import Displayed
from qpspec._support.errors import ModelWarning, quietly, warn, warn_uncertified
from qpspec.kernel.proof import Proof

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned", bound="Result")


class ReadOnlyArrays(Displayed):
    """Base of dataclasses whose arrays cannot be written to, also after pickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result(ReadOnlyArrays):
    """
    Attributes
    ----------
    notes
        Sentences on how the answer depends on the reading of the model. Each is also a `ModelWarning`.
    """

    proof: Proof
    explanation: str = ""
    notes: tuple[str, ...] = ()

    @property
    def certified(self) -> bool:
        """Whether the result is proved."""
        return bool(self.proof)

    @property
    def reason(self) -> str:
        """What a verdict rests on, why a value is infinite, or why the result is not certified; otherwise empty."""
        return self.explanation or self.proof.reason

    @property
    def _status(self) -> str:
        return "certified" if self.certified else "NOT certified"

    def _footnotes(self) -> Sequence[str]:
        return [f"Note: {note}" for note in self.notes]


def public(analysis: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Bounds may overflow within ``analysis``, and nothing in it warns. Its result warns once, at the user's line."""

    @functools.wraps(analysis)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with quietly(), np.errstate(all="ignore"):
            result = analysis(*arguments, **keywords)
        if not result.certified:
            warn_uncertified(result.proof.reason)
        for note in result.notes:
            warn(note, ModelWarning)
        return result

    return call
