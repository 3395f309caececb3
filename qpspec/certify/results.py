"""What came of checks, in the form that all reports share."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from qpspec.certify.check_file import Check, Claim

PROVED, NOT_PROVED, REFUTED, BAD_INPUT = "proved", "not proved", "refuted", "bad input"
# From best to worst.
EXIT_CODES = {PROVED: 0, NOT_PROVED: 3, REFUTED: 1, BAD_INPUT: 2}


@dataclass(frozen=True)
class Finding:
    """``witness`` may have a "root", a "frequency" and the "parameters" of a point.

    ``bounds`` are proved, and ``source`` is the analysis's own result, where a figure can be drawn from it.
    """

    status: str
    detail: str
    witness: Mapping[str, Any] = field(default_factory=dict)
    bounds: tuple[float, float] | None = None
    source: Any = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class CheckResult:
    check: Check
    findings: tuple[Finding, ...]
    seconds: float

    @property
    def status(self) -> str:
        return worst(finding.status for finding in self.findings)

    @property
    def pairs(self) -> list[tuple[Claim, Finding]]:
        return list(zip(self.check.claims, self.findings, strict=True))


def worst(statuses: Iterable[str]) -> str:
    return max(statuses, key=list(EXIT_CODES).index)


def exit_code(results: Sequence[CheckResult], strict: bool = False) -> int:
    """If ``strict``, a claim with a note on how its model is read counts as not proved."""
    noted = [NOT_PROVED for result in results for found in result.findings if strict and found.notes]
    return EXIT_CODES[worst([*(result.status for result in results), *noted])]


def summary(results: Iterable[CheckResult]) -> str:
    """``3 checks: 2 proved, 1 refuted``."""
    statuses = [result.status for result in results]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in EXIT_CODES if status in statuses)
    return f"{len(statuses)} check{'s' * (len(statuses) != 1)}: {counts}"
