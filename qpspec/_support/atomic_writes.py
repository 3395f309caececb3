"""Writing a file so that readers see either the old content or the new, never a part."""

import contextlib
import os
import stat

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

    Missing folders are made. An existing file keeps its permissions, and stays whole if writing fails.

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
        if name.endswith(("/", os.sep)) or (os.path.exists(name) and not os.path.isfile(name)):
            # A device or a pipe must not be replaced by a file, and a folder fails here with the right message.
            with open(name, "wb") as stream:
                stream.write(data)
        else:
            _replace(os.path.realpath(name), data)
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror or error}") from None


def _replace(target: str, data: bytes) -> None:
    folder = os.path.dirname(target)
    if not os.path.exists(folder):
        os.makedirs(folder, exist_ok=True)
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
