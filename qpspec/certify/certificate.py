"""Certificates: claims about exact models, with the evidence that `qpspec verify` needs."""

import json
import math
import warnings
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import partial
from typing import Any, TypeAlias

from qpspec._support.atomic_writes import Path, write_atomically
from qpspec._support.budget import time_budget
from qpspec._support.errors import UncertifiedWarning
from qpspec.analysis.roots.result import Spectrum
from qpspec.certify import evidence
from qpspec.certify.evidence import NoEvidence
from qpspec.certify.results import NOT_PROVED, PROVED, CheckResult
from qpspec.certify.verifier.bounds import iv
from qpspec.certify.verifier.claims import FORMAT, MOST_PRECISION, VERSION
from qpspec.certify.verifier.expressions import Expression
from qpspec.certify.verifier.proofs import Disc
from qpspec.certify.verifier.reading import Rejected
from qpspec.functions.kinds import is_transfer_function, system_of
from qpspec.io.text.exact_text import characteristic_text, number_text, ratio_texts
from qpspec.models.exact import exact

MOST_STATES = 10
_PRECISION = 192

# One claim as it stands in the file, with "evidence" or with the "reason" why it has none.
Entry: TypeAlias = dict[str, Any]


def without_evidence(name: str, claim: str, status: str, reason: str) -> Entry:
    return {"name": name, "claim": claim, "status": status, "reason": reason}


def _entry(name: str, words: str, model: Any, build: Callable[[], tuple[Any, Any, Any]], bits: int) -> Entry:
    iv.prec = bits
    try:
        if system_of(model) and model.states > MOST_STATES:
            raise NoEvidence(f"the verifier expands determinants of up to {MOST_STATES} states")
        texts, claim, found = build()
    except Rejected as error:
        return without_evidence(name, words, PROVED, str(error))
    return {"name": name, "model": texts, "claim": claim, "bits": bits, "evidence": found}


def _stability(model: Any, decay_rate: Fraction) -> tuple[Any, Any, Any]:
    texts = ratio_texts(model) if is_transfer_function(model) else {"function": characteristic_text(model)}
    h = texts.get("denominator") or texts["function"]
    claim = {"kind": "stability", "decay_rate": number_text(decay_rate)}
    return texts, claim, evidence.half_plane_evidence(Expression(h), -decay_rate)


def stability_entry(name: str, words: str, model: Any, decay_rate: Fraction | float) -> Entry:
    """For a model that is proved stable; ``words`` stand for the claim if no evidence is found."""
    return _entry(name, words, model, partial(_stability, model, exact(decay_rate)), _PRECISION)


def _gain(model: Any, bound: Fraction) -> tuple[Any, Any, Any]:
    if system_of(model) and (model.inputs, model.outputs) != (1, 1):
        raise NoEvidence("the verifier bounds the gain of systems with one input and one output")
    texts = ratio_texts(model)
    at_origin, found = evidence.gain_evidence(Expression(texts["numerator"]), Expression(texts["denominator"]), bound)
    return texts, {"kind": "hinf", "below": number_text(bound), "removable_at_origin": at_origin}, found


def hinf_entry(name: str, words: str, model: Any, bound: Fraction | float) -> Entry:
    """For a model whose norm is proved below ``bound``."""
    return _entry(name, words, model, partial(_gain, model, exact(bound)), _PRECISION)


def check_entries(result: CheckResult) -> list[Entry]:
    """An entry for each claim. Finding the evidence gets as much time again as the check had."""
    name, entries = result.check.name, []
    with time_budget(result.check.seconds):
        for claim, found in result.pairs:
            if found.status == PROVED and not claim.box and claim.kind in ("stable", "decay_rate", "hinf_below"):
                build = hinf_entry if claim.kind == "hinf_below" else stability_entry
                entries.append(build(name, str(claim), claim.model, claim.limit))
                continue
            subject = "claims over a box" if claim.box else "zeros" if claim.kind == "zero_at" else "margins"
            reason = f"certificates do not cover {subject}" if found.status == PROVED else found.status
            entries.append(without_evidence(name, str(claim), found.status, reason))
    return entries


def _roots(spectrum: Spectrum) -> tuple[Any, Any, Any]:
    columns = zip(spectrum.roots.tolist(), spectrum.radii.tolist(), spectrum.multiplicities.tolist(), strict=True)
    discs = [Disc(exact(z.real), exact(z.imag), exact(radius), count) for z, radius, count in columns]
    where: Any
    if spectrum.region is not None:
        where = tuple(exact(float(edge)) for edge in spectrum.region)
        place: dict[str, Any] = {"region": [*map(number_text, where)]}
    else:
        # A whole spectrum is a polynomial's: a line left of all its roots says the same.
        whole = Fraction(math.floor(2 * min([Fraction(0), *(disc.x for disc in discs)])) - 1)
        where = whole if spectrum.right_of is None else exact(float(spectrum.right_of))
        place = {"right_of": number_text(where)}
    h = characteristic_text(spectrum.model)
    discs, found = evidence.roots_evidence(Expression(h), where, discs)
    rows = [[*map(number_text, disc[:3]), disc.multiplicity] for disc in discs]
    return {"function": h}, {"kind": "roots", **place, "roots": rows}, found


def roots_entry(spectrum: Spectrum) -> Entry:
    words = f"{int(spectrum.multiplicities.sum())} roots, and no others"
    if not spectrum.certified:
        return without_evidence("roots", words, NOT_PROVED, spectrum.reason)
    # On the rim of its disc, a root of multiplicity m leaves a value of about radius**m.
    bits = min(_PRECISION + 80 * (int(spectrum.multiplicities.max(initial=1)) - 1), MOST_PRECISION)
    return _entry("roots", words, spectrum.model, partial(_roots, spectrum), bits)


def _layout(value: Any, indent: str = "") -> str:
    """JSON with one piece or root to a line."""
    children = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    if not children or (isinstance(value, list) and not isinstance(value[0], dict | list)):
        return json.dumps(value)
    keys = [f"{json.dumps(key)}: " for key in value] if isinstance(value, dict) else [""] * len(value)
    lines = [f"{indent} {key}{_layout(child, indent + ' ')}" for key, child in zip(keys, children, strict=True)]
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    return f"{opening}\n" + ",\n".join(lines) + f"\n{indent}{closing}"


def write_certificate(entries: Iterable[Entry], path: Path) -> None:
    """The file holds no date, path or timing, so equal claims give equal bytes."""
    document: dict[str, Any] = {"format": FORMAT, "version": VERSION, "claims": [], "without_evidence": []}
    for entry in entries:
        document["claims" if "evidence" in entry else "without_evidence"].append(entry)
    write_atomically(path, _layout(document) + "\n")


def write_roots_certificate(spectrum: Spectrum, path: Path) -> None:
    """Write the certificate of a spectrum, with a warning if its claim has to be listed without evidence."""
    entry = roots_entry(spectrum)
    write_certificate([entry], path)
    if "reason" in entry:
        warnings.warn(f"the certificate carries no evidence: {entry['reason']}", UncertifiedWarning, stacklevel=2)
