"""Writing a file so that readers see either the old content or the new, never a part."""

import contextlib
import errno
import os
import re
import stat
import sys

from qpspec._support.errors import InputError, InputTypeError

Path = str | os.PathLike[str]


def path_text(path: object) -> str:
    """``path`` as text, with ``~`` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"a file name must be text or a path, not {type(path).__name__}")
    name = os.fsdecode(path)
    if not name or "\0" in name:
        raise InputError(f"{name!r} is not a file name")
    return os.path.expanduser(name)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write ``content`` to ``path``; text is written as UTF-8 with its line ends unchanged.

    Missing folders are made. An existing file keeps its permissions, and stays whole if writing fails. What others
    write to as well is added to and never replaced: a stream such as ``/dev/stdout``, and GitHub's step summary.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_atomically(f"{folder}/note.txt", "stable")
    ...     pathlib.Path(folder, "note.txt").read_text()
    'stable'
    """
    name = path_text(path)
    if not isinstance(content, str | bytes):
        raise InputTypeError(f"the content of a file must be text or bytes, not {type(content).__name__}")
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if (descriptor := _descriptor(name)) is not None:
            for standard in filter(None, (sys.stdout, sys.stderr)):
                standard.flush()
            with open(descriptor, "wb", closefd=False) as stream:
                stream.write(data)
        elif _is_step_summary(name):
            with open(name, "ab") as stream:
                stream.write(b"\n\n" * bool(stream.tell()) + data)  # or Markdown would join it to the text before
        elif name.endswith(("/", os.sep)) or (os.path.exists(name) and not os.path.isfile(name)):
            # A device or a pipe must not be replaced by a file, and a folder fails here with the right message.
            with open(name, "wb") as stream:
                stream.write(data)
        else:
            _replace(os.path.realpath(name), data)
    except OSError as error:
        if isinstance(error, BrokenPipeError) and _descriptor(name) == 1:
            raise  # as from print: the reader has gone
        raise InputError(f"cannot write {name}: {error.strerror or error}") from None


def is_shared(path: Path) -> bool:
    """Whether `write_atomically` adds to ``path``, or sends to it, in place of replacing it."""
    name = path_text(path)
    is_special = os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    return is_special or _descriptor(name) is not None or _is_step_summary(name)


def _descriptor(name: str) -> int | None:
    """The open stream that ``name`` leads to. To open it again would start at its beginning, or empty it."""
    link = os.path.abspath(name)
    for _ in range(8):
        if number := re.fullmatch(rf"/(?:dev|proc/(?:self|{os.getpid()}))/fd/([0-9]{{1,6}})", link):
            return int(number[1])
        if not os.path.islink(link):
            break
        link = os.path.abspath(os.path.join(os.path.dirname(link), os.readlink(link)))
    for standard in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.isfile(name) and os.path.samestat(os.stat(name), os.fstat(standard)):
                return standard
    return None


def _is_step_summary(name: str) -> bool:
    summary = os.environ.get("GITHUB_STEP_SUMMARY")
    return bool(summary) and os.path.realpath(name) == os.path.realpath(str(summary))


def _replace(target: str, data: bytes) -> None:
    folder = os.path.dirname(target)
    if not os.path.exists(folder):
        os.makedirs(folder, exist_ok=True)
    if os.path.exists(target) and not os.access(target, os.W_OK):  # renaming would override the protection
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    temporary = os.path.join(folder, f".{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if os.path.exists(target):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, target)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
