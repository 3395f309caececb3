"""Versioned JSON documents: what saved designs and exported controllers have in common."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import qpspec as qp
from qpspec._support.arguments import prefixed
from qpspec._support.file_values import in_file_words, json_document, version_number

DESIGN, EXPORT = "imc-controller", "imc-sampled-controller"
_VERSIONS = (1, 2)  # of both kinds
_NAMES = {DESIGN: "a controller file", EXPORT: "a sampled controller"}
_READERS = {DESIGN: "imc.load", EXPORT: "imc.load_sampled"}

FileName = str | os.PathLike[str]


def suffix(path: FileName) -> str:
    """In lower case, with its dot."""
    if not isinstance(path, str | os.PathLike):
        raise qp.InputTypeError(f"a file name must be text or a path, not {type(path).__name__}")
    return os.path.splitext(path)[1].lower()


def heading(kind: str, version: int) -> dict[str, Any]:
    return {"format": kind, "version": version}


def write_document(path: FileName, fields: Mapping[str, Any]) -> None:
    """A line per field, so that two files compare well."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in fields.items()]
    qp.write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def read_document(path: FileName) -> dict[str, Any]:
    """The fields of a file of either kind; none if it is other JSON."""
    if suffix(path) == ".mat":  # SciPy's reader can crash the process on a damaged file
        raise qp.InputError(f"{path}: a .mat export is only for MATLAB; use the saved design or a .json export")
    text = qp.read_text(path)
    with prefixed(f"{path} is not a controller file, which is JSON from `imc design`"):
        fields = json_document(text)
    return fields if isinstance(fields, dict) else {}


@contextmanager
def opened(path: FileName, kind: str) -> Iterator[dict[str, Any]]:
    """The fields of a file of this ``kind``. One that the block finds missing or bad is reported as damage."""
    fields = read_document(path)
    if (found := str(fields.get("format"))) != kind:
        why = f"{_READERS[found]} reads {_NAMES[found]}" if found in _NAMES else f'its "format" is not "{kind}"'
        raise qp.InputError(f"{path} is not {_NAMES[kind]}: {why}")
    with prefixed(path):
        version = fields["version"] = version_number(fields.get("version"))
    if version not in _VERSIONS:
        raise qp.InputError(f"{path} has format version {version!r}, but this release reads up to {_VERSIONS[-1]}")
    with prefixed(f"{path} is damaged"), in_file_words():
        try:
            yield fields
        except KeyError as error:
            raise qp.InputError(f"it has no {error}") from None
        except qp.InputTypeError as error:  # the file is at fault, not the caller's argument
            raise qp.InputError(str(error)) from None
