"""Reports as terminal text, JSON, JUnit XML and Markdown. In each, what a user wrote stays text."""

import json
import math
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby
from typing import Any
from xml.etree import ElementTree

from qpspec._version import __version__
from qpspec.certify.results import (
    BAD_INPUT,
    NOT_PROVED,
    PROVED,
    REFUTED,
    CheckResult,
    exit_code,
    summary,
    worst,
)

JSON_VERSION = 1


def printable(text: str) -> str:
    """One line, with control characters spelt out: they could steer a terminal or reorder text, and XML bans them."""

    def is_unsafe(character: str) -> bool:
        reorders = unicodedata.bidirectional(character) in ("LRE", "RLE", "LRO", "RLO", "LRI", "RLI", "FSI")
        return reorders or unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in "\ufffe\uffff"

    return "".join(ascii(c)[1:-1] if is_unsafe(c) else c for c in re.sub(r"[ \t]*[\n\t]\s*", " ", text))


def _lines(result: CheckResult) -> list[str]:
    several = len(result.findings) > 1
    lines = [f"{f'[{found.status}] ' * several}{claim}: {found.detail}" for claim, found in result.pairs]
    notes = dict.fromkeys(f"note: {note}" for found in result.findings for note in found.notes)
    return [*map(printable, (*lines, *notes))]


def terminal_text(result: CheckResult) -> str:
    status = result.status if result.status == PROVED else result.status.upper()
    return f"\n{'':14}".join([f"  {status:<10}  {printable(result.check.name)}", *_lines(result)])


def _json_value(value: Any) -> Any:
    if isinstance(value, Fraction):
        return float(value)
    if isinstance(value, complex):
        return [value.real, value.imag]
    if isinstance(value, dict):
        return {key: _json_value(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [*map(_json_value, value)]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def json_report(results: Sequence[CheckResult], strict: bool = False) -> str:
    status = worst(result.status for result in results)
    checks = [
        {
            "file": result.check.file,
            "name": result.check.name,
            "model": result.check.model_text,
            "status": result.status,
            "seconds": round(result.seconds, 3),
            "claims": [
                {
                    "kind": claim.kind,
                    "claim": str(claim),
                    "limit": float(claim.limit),
                    "over": _json_value(dict(claim.box)) or None,
                    "status": found.status,
                    "detail": found.detail,
                    **({"notes": found.notes} if found.notes else {}),
                    "bounds": _json_value(found.bounds),
                    "witness": _json_value(dict(found.witness)) or None,
                }
                for claim, found in result.pairs
            ],
        }
        for result in results
    ]
    document = {"format": "qpspec-report", "version": JSON_VERSION, "qpspec": __version__}
    document |= {"status": status, "exit_code": exit_code(results, strict), "checks": checks}
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _totals(results: Sequence[CheckResult]) -> dict[str, str]:
    statuses = [result.status for result in results]
    return {
        "tests": str(len(results)),
        "failures": str(statuses.count(REFUTED)),
        "errors": str(statuses.count(NOT_PROVED) + statuses.count(BAD_INPUT)),
        "time": f"{sum(result.seconds for result in results):.3f}",
    }


def junit_report(results: Sequence[CheckResult]) -> str:
    """A check that is not proved is an error, not a skipped test, since CI servers show those as harmless."""
    root = ElementTree.Element("testsuites", _totals(results), name="qpspec certify")
    for file, group in groupby(results, key=lambda result: printable(result.check.file)):
        own = list(group)
        suite = ElementTree.SubElement(root, "testsuite", _totals(own), skipped="0", name=file)
        for result in own:
            name, lines = printable(result.check.name), _lines(result)
            case = ElementTree.SubElement(suite, "testcase", name=name, classname=file, time=f"{result.seconds:.3f}")
            if result.status == PROVED:
                ElementTree.SubElement(case, "system-out").text = "\n".join(lines)
            else:
                tag = "failure" if result.status == REFUTED else "error"
                message = lines[[found.status for found in result.findings].index(result.status)]
                ElementTree.SubElement(case, tag, type=result.status, message=message).text = "\n".join(lines)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _markdown(text: str) -> str:
    """Without emphasis, HTML, mathematics or a cell's end, nor the links and emoji that hosts make of bare text."""
    escaped = re.sub(r"[\\`*_\[\]|~$#@]|:(?=\S)|(?<=www)\.", lambda mark: f"\\{mark[0]}", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def markdown_report(results: Sequence[CheckResult]) -> str:
    lines = [f"## qpspec certify, {summary(results)}"]
    for file, group in groupby(results, key=lambda result: result.check.file):
        lines += ["", f"### {_markdown(file)}", "", "| Status | Check | Claim | Finding |", "| --- | --- | --- | --- |"]
        for result in group:
            for claim, found in result.pairs:
                status = found.status if found.status == PROVED else f"**{found.status}**"
                cells = [
                    status,
                    *map(_markdown, (result.check.name, str(claim), " Note: ".join((found.detail, *found.notes)))),
                ]
                lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
