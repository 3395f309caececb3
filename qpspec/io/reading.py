"""The content of a user's file: within the limit on size, and in whatever encoding it was saved."""

import codecs
import os
import re

from qpspec._support.atomic_writes import Path, path_text
from qpspec._support.errors import InputError, LimitError, warn_about_input
from qpspec._support.limits import MAX_FILE_BYTES
from qpspec.io.encodings import NAMES, is_plainly_western, likeliest_encoding, with_stray_bytes

# Loggers pad cells and files with NUL. Anywhere else, or beside other control codes, it marks a file that is no text.
_BINARY = re.compile(r'\A\0|\0[^\0\r\n\t,;"]|[\x01-\x08]')
_VARIABLE = "QPSPEC_ENCODING"
_DECLARATION = re.compile(rb"(?:.*\n)??[ \t]*[#%].*?coding *[:=] *([-\w.]+)")
# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def read_bytes(path: Path) -> bytes:
    name = path_text(path)
    try:
        with open(name, "rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise LimitError(f"{name} is larger than the limit of {MAX_FILE_BYTES >> 20} MB")
    return data


def read_text(path: Path) -> str:
    """The text of a file, without a byte-order mark, and with lines that end in \\\\n.

    UTF-8, UTF-16 and UTF-32 are recognised. Any other encoding is taken from a comment such as ``# coding: cp1251``
    in the first two lines, or from the environment variable ``QPSPEC_ENCODING``; failing those it is guessed, with an
    `InputWarning` unless the text is plainly Windows-1252.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "h.txt").write_text("s + exp(-s)", encoding="utf-16")
    ...     read_text(f"{folder}/h.txt")
    's + exp(-s)'
    """
    return decoded(read_bytes(path), path_text(path))


def decoded(data: bytes, name: str) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is a workbook or an archive, not text; save the sheet as CSV")
    encoding = next((encoding for mark, encoding in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > len(data[:4096]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(f"{name} starts as {str(encoding).upper()} text but is damaged") from None
        line = error.object.count(b"\n", 0, error.start) + 1
        text = data.decode("latin-1")
        if "\0" not in text or not _BINARY.search(text):
            text = _not_utf8(data, name, line, is_marked=bool(encoding))
    if "\0" in text:
        if _BINARY.search(text):
            raise InputError(f"{name} is not a text file")
        text = text.replace("\0", "")
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if (fence := re.match(r"\s*```\w*(?= *\n)", text)) and text.rstrip().endswith("\n```"):  # pasted from Markdown
        text = "\n" * fence[0].count("\n") + text[fence.end() :].rstrip().removesuffix("```")
    return text


def _not_utf8(data: bytes, name: str, line: int, *, is_marked: bool) -> str:
    """``line`` is the first that is not UTF-8. Only a guess that may be wrong gives a warning."""
    declared = _DECLARATION.match(data)
    stated = declared[1].decode() if declared else os.environ.get(_VARIABLE)
    if stated and not is_marked and stated.lower() not in ("utf-8", "utf8"):
        try:
            return data.decode(stated)
        except (LookupError, UnicodeError):
            source = "its first lines say" if declared else f"{_VARIABLE} says"
            raise InputError(f"{name} is not in the encoding {stated[:30]!r}, as {source}; save it as UTF-8") from None
    encoding = "utf-8" if is_marked or stated else likeliest_encoding(data)
    if encoding == "utf-8":
        warn_about_input(f"{name}, line {line}: a byte is not in the file's encoding, UTF-8, so a name may be wrong")
        return with_stray_bytes(data)
    text = data.decode(encoding, "replace")
    if encoding != "cp1252" or not is_plainly_western(text):
        warn_about_input(
            f"{name} is not UTF-8, and its encoding is taken to be {encoding} ({NAMES[encoding]}); if names come out "
            f"wrong, save it as UTF-8 or set {_VARIABLE}"
        )
    return text
