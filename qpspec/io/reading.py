"""The content of a user's file: within the limit on size, and in whatever encoding it was saved."""

import codecs

from qpspec._support.atomic_writes import Path, path_text
from qpspec._support.errors import InputError, LimitError
from qpspec._support.limits import MAX_FILE_BYTES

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
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, without a byte-order mark, lines ending in \\\\n.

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
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{name} starts as {encoding.removesuffix('-sig').upper()} text but is damaged") from None
        # Numbers and operators are the same in all legacy code pages; only labels can come out wrong.
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
