"""LabVIEW's measurement files (.lvm): tables in segments, each of which may have a header of settings."""

import re

_END_OF_HEADER = "***End_of_Header***"
_DATA_OR_NAMES = re.compile(r'[\t,;" ]*(?:[-+.]?[0-9]|NaN|-?Inf|X_Value)')


def with_headers_as_comments(text: str) -> str:
    """``text`` with ``#`` before each line of a header or of a special block, if it is such a file."""
    if _END_OF_HEADER not in text[:100_000]:
        return text
    lines = text.split("\n")
    is_special, is_header = False, False
    for i in reversed(range(len(lines))):  # a header marks only its end
        line = lines[i]
        if not (is_special or is_header or "***" in line):
            continue
        is_special = is_special or "***End_Special***" in line
        is_header = _END_OF_HEADER in line or (is_header and (is_special or not _DATA_OR_NAMES.match(line)))
        if is_special or is_header:
            lines[i] = "# " + line.replace('"', "")
        is_special = is_special and "***Start_Special***" not in line
    return "\n".join(lines)


def declared_mark(text: str) -> str | None:
    declared = re.search(r"^# Decimal_Separator[\t,;]([.,])", text[:2000], re.MULTILINE)
    return declared[1] if declared else None
