"""Exported controllers: one flat set of named numbers and matrices, as JSON or as a MATLAB file."""

from __future__ import annotations

import io
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

import qpspec as qp
from imc.arguments import positive_number
from imc.holding import SampledSystem
from imc.signals import MAX_SAMPLES, Array, interval, real_array

FORMAT = "imc-sampled-controller"
VERSION = 1

Parts = tuple[float, str, Array, SampledSystem, SampledSystem, tuple[float, float]]


def export_suffix(path: str | os.PathLike[str]) -> str:
    if not isinstance(path, str | os.PathLike):
        raise qp.InputTypeError(f"a file name must be text or a path, not {type(path).__name__}")
    if (suffix := Path(path).suffix.lower()) not in (".json", ".mat"):
        raise qp.InputError(f"a sampled controller's file must end in .json or .mat, but it is {path}")
    return suffix


def write(path: str | os.PathLike[str], parts: Parts) -> None:
    dt, method, frequencies, q, model, (low, high) = parts
    fields: dict[str, Any] = {"format": FORMAT, "version": VERSION, "dt": dt, "method": method}
    fields |= {"frequencies": frequencies, "u_min": low, "u_max": high}
    for name, system in (("q", q), ("model", model)):
        fields |= {f"{name}_delay": system.delay, f"{name}_A": system.A, f"{name}_B": system.B[:, None]}
        fields |= {f"{name}_C": system.C[None, :], f"{name}_D": system.D}
    if export_suffix(path) == ".mat":
        from scipy.io import savemat

        # MATLAB's integers would turn the arithmetic that they enter into integer arithmetic.
        savemat(buffer := io.BytesIO(), {key: float(x) if isinstance(x, int) else x for key, x in fields.items()})
        qp.write_atomically(path, buffer.getvalue())
    else:
        lines = [f' "{key}": {json.dumps(_plain(value), allow_nan=False)}' for key, value in fields.items()]
        qp.write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else None if value in (math.inf, -math.inf) else value


def is_export(path: str | os.PathLike[str]) -> bool:
    """Whether ``path`` is an exported controller rather than a saved design."""
    return Path(path).suffix.lower() == ".mat" or f'"{FORMAT}"' in qp.read_text(path)


def read(path: str | os.PathLike[str]) -> Parts:
    fields = _matlab_fields(path) if export_suffix(path) == ".mat" else _json_fields(path)
    if not isinstance(fields, dict) or str(fields.get("format")) != FORMAT:
        raise qp.InputError(f"{path} is not a sampled controller; a saved design is read by imc.load")
    try:
        if (version := _number(fields, "version")) != VERSION:
            raise qp.InputError(f"it has version {version:g} of the format, and this release reads {VERSION}")
        low, high = (default if fields[key] is None else fields[key] for key, default in _NO_LIMITS.items())
        return (
            positive_number(_number(fields, "dt"), "dt"),
            str(fields["method"]),
            _finite(fields, "frequencies").ravel(),
            _system(fields, "q", least_delay=0),
            _system(fields, "model", least_delay=1),
            interval((low, high), "(u_min, u_max)", with_zero=True),
        )
    except KeyError as error:
        raise qp.InputError(f"{path}: {error.args[0]} is missing") from None
    except qp.QpspecError as error:
        raise qp.InputError(f"{path}: {error}") from None


_NO_LIMITS = {"u_min": -math.inf, "u_max": math.inf}


def _json_fields(path: str | os.PathLike[str]) -> Any:
    text = qp.read_text(path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise qp.InputError(f"{path} is not valid JSON: {error}") from None


def _matlab_fields(path: str | os.PathLike[str]) -> Any:
    from scipy.io import loadmat

    try:
        with open(os.path.expanduser(path), "rb") as stream:
            return loadmat(stream, squeeze_me=True)
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise qp.InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def _finite(fields: dict[str, Any], key: str) -> Array:
    if not np.isfinite(values := real_array(fields[key], key)).all():
        raise qp.InputError(f"{key} must be finite")
    return values


def _number(fields: dict[str, Any], key: str) -> float:
    if (values := _finite(fields, key)).size != 1:
        raise qp.InputError(f"{key} must be one number")
    return values.item()


def _system(fields: dict[str, Any], name: str, least_delay: int) -> SampledSystem:
    A, B, C = (_finite(fields, f"{name}_{letter}") for letter in "ABC")
    if C.size != B.size or A.size != B.size**2:
        raise qp.InputError(f"the sizes of {name}_A, {name}_B and {name}_C do not match")
    delay = _number(fields, f"{name}_delay")
    if delay % 1 or not least_delay <= delay <= MAX_SAMPLES:
        raise qp.InputError(f"{name}_delay must be a whole number from {least_delay} to {MAX_SAMPLES}, not {delay:g}")
    return SampledSystem(A.reshape(B.size, B.size), B.ravel(), C.ravel(), _number(fields, f"{name}_D"), int(delay))
