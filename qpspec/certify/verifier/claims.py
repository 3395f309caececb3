"""Certificates: each claim is proved again, and then stated in words made from the data that was checked."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .bounds import iv
from .expressions import Expression
from .proofs import MOST_ORDER, Disc, Rectangle, factors_with_roots, prove_gain, prove_roots
from .reading import Rejected, deadline, fields, items, number, require, whole

FORMAT, VERSION = "qpspec-certificate", 1
MOST_PRECISION = 8192
MOST_BYTES = 64 * 2**20


def verify_claim(entry: Any) -> list[str]:
    """The lines that state what ``entry`` proves; `Rejected` if it does not."""
    _, model, claim, bits, evidence = fields(entry, "name", "model", "claim", "bits", "evidence")
    iv.prec = whole(bits, 53, MOST_PRECISION)
    require(isinstance(claim, dict), "expected an object as the claim")
    if claim.get("kind") == "hinf" or (isinstance(model, dict) and "numerator" in model):
        num, h = map(Expression, fields(model, "numerator", "denominator"))
        lines = ["G(s) = n(s)/h(s)", f"n(s) = {num.text}", f"h(s) = {h.text}"]
    else:
        h = Expression(*fields(model, "function"))
        lines = [f"h(s) = {h.text}"]

    if claim.get("kind") == "hinf":
        _, bound, at_origin = fields(claim, "kind", "below", "removable_at_origin")
        prove_gain(num, h, number(bound), whole(at_origin, 0, MOST_ORDER - 1), evidence)
        exception = f", but for one of order {at_origin} at 0 that n shares" if at_origin else ""
        return [*lines, f"h has no root with Re s >= 0{exception}.", f"The H-infinity norm of G is below {bound}."]

    if claim.get("kind") == "stability":
        _, rate = fields(claim, "kind", "decay_rate")
        require(number(rate) >= 0, "the decay rate is negative")
        prove_roots(h, -number(rate), [], evidence)
        lines.append(f"The roots of h have Re s < {'-' + rate if number(rate) else 0}, and stay clear of that line.")
        if any(len(p) > f.degree for f, _ in factors_with_roots(h) for _, p, _ in f.rows[1:]):
            lines.append("h is neutral, and this survives small changes of the delays in each factor's expansion.")
        return lines

    require(claim.get("kind") == "roots", "the kind of claim is unknown")
    _, place, roots = fields(claim, "kind", "right_of" if "right_of" in claim else "region", "roots")
    rows = [items(root, 4) for root in items(roots)]
    discs = [Disc(number(x), number(y), number(radius), whole(count, 1, 10**6)) for x, y, radius, count in rows]
    if "right_of" in claim:
        prove_roots(h, number(place), discs, evidence)
        region = f"Re s >= {place}"
    else:
        box: Rectangle = tuple(map(number, items(place, 4)))
        require(box[0] <= box[1] and box[2] <= box[3], "the region is reversed")
        prove_roots(h, box, discs, evidence)
        region = "{} <= Re s <= {} and {} <= Im s <= {}".format(*place)
    if not discs:
        return [*lines, f"h has no root with {region}."]
    lines.append(f"Every root of h with {region} lies in one of {len(discs)} disjoint disc(s):")
    return lines + [f"  exactly {count} within {radius} of ({x}, {y})" for x, y, radius, count in rows]


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "a key appears twice")  # a reader might see one and we the other
    return dict(pairs)


def _read(path: str | Path) -> tuple[list[Any], list[list[Any]]]:
    require(Path(path).is_file(), "there is no such file")
    try:
        with open(path, "rb") as file:
            data = file.read(MOST_BYTES + 1)
        require(len(data) <= MOST_BYTES, f"the file is larger than {MOST_BYTES} bytes")
        document = json.loads(data, object_pairs_hook=_unique)
    except (OSError, ValueError, RecursionError) as error:
        raise Rejected(f"the file cannot be read as JSON ({error})") from None
    require(isinstance(document, dict) and document.get("format") == FORMAT, "the file is not a certificate")
    require(
        str(document.get("version")).removesuffix(".0") == str(VERSION),
        f"only version {VERSION} of the format is known",
    )
    _, _, claims, others = fields(document, "format", "version", "claims", "without_evidence")
    return items(claims), [fields(other, "name", "claim", "status", "reason") for other in items(others)]


def _quoted(label: Any) -> str:
    """Text from the file, which must not be able to pass for our own output."""
    return repr(label[:300]) if isinstance(label, str) else "(no text)"


def verify(path: str | Path, say: Callable[[str], None], *, seconds: float = 600, strict: bool = False) -> bool:
    """Report on the certificate line by line, and return whether it stands.

    It stands if it has a claim with evidence, all such claims are proved, and it lists no failed check.
    With ``strict``, it must also list no claim without evidence.
    """
    token = deadline.set(time.monotonic() + seconds)
    try:
        claims, others = _read(path)
        verified = 0
        for entry in claims:
            name = _quoted(entry.get("name") if isinstance(entry, dict) else None)
            try:
                say("\n    ".join([f"verified     {name}", *verify_claim(entry)]))
                verified += 1
            except Rejected as error:
                say(f"REJECTED     {name}: {error}")
    except (Rejected, OSError) as error:
        say(f"NOT VERIFIED: {error}")
        return False
    finally:
        deadline.reset(token)
    for name, claim, _, reason in others:
        say(f"no evidence  {_quoted(name)}, {_quoted(claim)}: {_quoted(reason)}")
    failed = sum(status != "proved" for _, _, status, _ in others)
    stands = 0 < verified == len(claims) and not failed and not (strict and others)
    summary = f"{verified} of {len(claims) + len(others)} claim(s) verified"
    summary += f"; {len(claims) - verified} rejected" * (verified < len(claims))
    summary += f"; {len(others)} without evidence, and so NOT verified" * bool(others)
    summary += f", of which {failed} did not pass when the certificate was written" * bool(failed)
    say(summary if stands else f"NOT VERIFIED: {summary}")
    return stands
