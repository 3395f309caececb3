"""Parts that the JSON output of ``stability``, ``hinf`` and ``margins`` has in common."""

from typing import Any

from qpspec.analysis.bounded import Bounded
from qpspec.analysis.stability.result import Stability


def header(command: str, model: Any) -> dict[str, Any]:
    return {"format": f"qpspec-{command}", "version": 1, "model": str(model)}


def bounded_fields(number: Bounded) -> dict[str, Any]:
    return {name: getattr(number, name) for name in ("value", "lower", "upper", "certified", "reason", "notes")}


def stability_fields(verdict: Stability) -> dict[str, Any]:
    names = ("verdict", "certified", "reason", "unstable_roots", "witness", "decay_rate", "notes")
    return {name: getattr(verdict, name) for name in names}
