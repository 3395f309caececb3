"""A certificate as a whole: its file, and whether it stands."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .claims import verify_claim
from .reading import Rejected, deadline, fields, items, require

FORMAT, VERSION = "qpspec-certificate", 2
MOST_BYTES = 64 * 2**20

# From the verified entries and those without evidence, a line for each way in which they are not what was asked for.
Comparison = Callable[[list[Any], list[list[Any]]], list[str]]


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
    version = document.get("version")
    require(type(version) in (int, float) and version in (1, VERSION), f"only versions 1 and {VERSION} are known")
    _, _, claims, others = fields(document, "format", "version", "claims", "without_evidence")
    return items(claims), [fields(other, "name", "claim", "status", "reason") for other in items(others)]


def quoted(label: Any) -> str:
    """Text from the file, which must not be able to pass for our own output."""
    return repr(label[:300]) if isinstance(label, str) else "(no text)"


def verify(
    path: str | Path,
    say: Callable[[str], None],
    *,
    seconds: float = 600,
    strict: bool = False,
    against: Comparison | None = None,
) -> bool:
    """Report on the certificate line by line, and return whether it stands.

    It stands if it has a claim with evidence, all such claims are proved, and it lists no failed check.
    With ``strict``, it must also list no claim without evidence, and ``against`` must find no difference.
    """
    token = deadline.set(time.monotonic() + seconds)
    try:
        claims, others = _read(path)
        verified = []
        for entry in claims:
            name = quoted(entry.get("name") if isinstance(entry, dict) else None)
            try:
                say("\n    ".join([f"verified     {name}", *verify_claim(entry)]))
                verified.append(entry)
            except Rejected as error:
                say(f"REJECTED     {name}: {error}")
        differences = against(verified, others) if against else []
    except (Rejected, OSError) as error:
        say(f"NOT VERIFIED: {error}")
        return False
    finally:
        deadline.reset(token)
    for name, claim, _, reason in others:
        say(f"no evidence  {quoted(name)}, {quoted(claim)}: {quoted(reason)}")
    for line in differences:
        say(line)
    failed = sum(status != "proved" for _, _, status, _ in others)
    stands = 0 < len(verified) == len(claims) and not failed and not differences and not (strict and others)
    summary = f"{len(verified)} of {len(claims) + len(others)} claim(s) verified"
    summary += f"; {len(claims) - len(verified)} rejected" * (len(verified) < len(claims))
    summary += f"; {len(others)} without evidence, and so NOT verified" * bool(others)
    summary += f", of which {failed} did not pass when the certificate was written" * bool(failed)
    summary += f"; {len(differences)} difference(s) from the checks" * bool(differences)
    summary += "; they are exactly the claims of the checks" * bool(against and stands)
    say(summary if stands else f"NOT VERIFIED: {summary}")
    return stands
