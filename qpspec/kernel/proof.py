"""`Proof`: what a result rests on. Its ``certified`` is read from here, and is never assigned."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from qpspec._support.budget import out_of_time

NO_TIME = "the time budget ran out"


@dataclass(frozen=True)
class Proof:
    """True if it has no ``gaps``, each of which says in a sentence what was not proved.

    A proof without gaps starts in `kernel` or `functions`. All other code can only join proofs and add gaps, so
    whatever is built on an estimate is an estimate too.
    """

    gaps: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.gaps

    def __and__(self, other: Proof) -> Proof:
        return Proof(tuple(dict.fromkeys(self.gaps + other.gaps))) if other.gaps else self

    def joined(self, others: Iterable[Proof]) -> Proof:
        gaps = [gap for proof in others for gap in proof.gaps]
        return Proof(tuple(dict.fromkeys((*self.gaps, *gaps)))) if gaps else self

    def requiring(self, holds: object, otherwise: str) -> Proof:
        """This proof, with the gap ``otherwise`` unless one more condition ``holds``."""
        return self if holds else self & unproved(otherwise)

    def with_gap(self, gap: str) -> Proof:
        """This proof, with one more gap unless that text is empty."""
        return self.requiring(not gap, gap)

    def reason_beyond(self, other: Proof) -> str:
        """The gaps that ``other`` does not have: what failed in a search, even among estimates."""
        return "; ".join(gap for gap in self.gaps if gap not in other.gaps)

    @property
    def reason(self) -> str:
        return "; ".join(self.gaps)


RIGOROUS = Proof(())


def all_of(proofs: Iterable[Proof]) -> Proof:
    """The proof of a claim that consists of these parts, and of nothing else."""
    return RIGOROUS.joined(proofs)


def unproved(reason: str) -> Proof:
    return Proof((reason,))


def no_time_or(reason: str) -> str:
    """Why a proof stopped: the time budget if that has run out, and else ``reason``."""
    return NO_TIME if out_of_time() else reason
