"""Models in MATLAB's .mat files: QPmR's ``P`` and ``D``, or the matrices and delays of a system."""

import io
import os
import re
import subprocess
import sys
from typing import Any

import numpy as np

from qpspec._support.errors import InputError, InputTypeError, LimitError
from qpspec.models.algebra import QuasiPolynomial
from qpspec.models.state_space.delay_system import DELAY_KEYWORDS, DelaySystem

_MOST_SECONDS = 60
# The variables that may hold the delays of each matrix: our keyword, and TDS-CONTROL's name.
_DELAY_NAMES = {name: [keyword, f"h{name}"] for name, keyword in DELAY_KEYWORDS.items()}
_DELAY_NAMES["A"] += ["tau", "h"]

Variables = dict[str, Any]


def from_matlab(data: bytes, order: str | None) -> Any:
    variables = _read(data)
    if "P" in variables and "D" in variables and not _has_system(variables):
        if order == "ascending":
            raise InputError("QPmR's P has descending powers; name the variables coefs and delays for another order")
        return QuasiPolynomial(_matrix(variables, "P"), _matrix(variables, "D"), "descending")
    if "coefs" in variables and "delays" in variables:
        if order is None:
            raise InputError("the order of powers in coefs is ambiguous: give it (--order ascending or descending)")
        return QuasiPolynomial(_matrix(variables, "coefs"), _matrix(variables, "delays"), order)
    if not _has_system(variables):
        found = ", ".join(name[:30] for name in list(variables)[:12]) or "no numbers"
        raise InputError(f"expected QPmR's P and D, or a system's A and its delays, but found {found}")
    if "P" in variables and "D" in variables and not any(name.startswith("B") for name in variables):
        raise InputError("the file holds both QPmR's P and D and a system's A; save just one of them")
    if order:
        raise InputError("an order of powers does not apply to a system's matrices")
    return _system(variables)


def to_matlab(model: Any) -> bytes:
    from scipy.io import savemat

    if isinstance(model, QuasiPolynomial):
        variables = {"P": model.coefs[:, ::-1], "D": model.delays}
        filled = sum(bool(coef) for _, row in model._num.rows for coef in row)
        if not np.isfinite(variables["P"]).all() or np.count_nonzero(variables["P"]) < filled:
            raise InputError("a coefficient is beyond the range of doubles; save the model as .json")
    elif isinstance(model, DelaySystem):
        variables = {}
        for name in model.exact_arguments().keys() & {"E", *DELAY_KEYWORDS}:
            if name == "E":
                variables[name] = model.E
            else:
                variables[name] = cells = np.empty(len(getattr(model, name)), dtype=object)
                for i, matrix in enumerate(getattr(model, name)):
                    cells[i] = matrix
                variables[f"h{name}"] = getattr(model, DELAY_KEYWORDS[name])
    else:
        raise InputTypeError(f"a .mat file cannot hold a {type(model).__name__}; save it as .json")
    stream = io.BytesIO()
    savemat(stream, dict(sorted(variables.items())))
    return stream.getvalue()


def _read(data: bytes) -> Variables:
    """The file's arrays by name; a cell array is a list. A lone struct stands for its fields."""
    if data.startswith((b"MATLAB 7.3", b"# Created by Octave", b"\x89HDF")):
        raise InputError("this kind of .mat file cannot be read; save it again with the option -v7")
    worker = os.path.join(os.path.dirname(__file__), "matlab_worker.py")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    try:
        done = subprocess.run(
            [sys.executable, "-P", worker], input=data, capture_output=True, env=environment, timeout=_MOST_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise LimitError(f"reading the .mat file takes more than the limit of {_MOST_SECONDS} s") from None
    if done.returncode:
        cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:120]
        raise InputError(f"the .mat file is damaged or too large ({cause or 'its reader crashed'})")
    with np.load(io.BytesIO(done.stdout), allow_pickle=False) as archive:
        names, *arrays = (archive[key] for key in archive.files)
    return _grouped(dict(zip(names.tolist(), arrays, strict=True)))


def _grouped(arrays: Variables) -> Variables:
    variables: Variables = {}
    for name, array in arrays.items():
        whole, brace, _ = name.partition("{")
        if not brace:
            variables[name] = array
        elif isinstance(cells := variables.setdefault(whole, []), list):
            cells.append(array)
    structs = {name.partition(".")[0] for name in variables if "." in name}
    if len(structs) == 1 and not (_has_system(variables) or {"P", "coefs"} & variables.keys()):
        return {name.partition(".")[2]: value for name, value in variables.items() if "." in name}
    return variables


def _has_system(variables: Variables) -> bool:
    return bool({"A", "A0", "A1"} & variables.keys())


def _matrix(variables: Variables, name: str) -> Any:
    value = variables[name]
    if isinstance(value, list) or value.dtype.kind == "U" or value.ndim > 2:
        raise InputError(f"{name} must be a matrix of numbers")
    return value


def _system(variables: Variables) -> DelaySystem:
    arguments = {"E": _matrix(variables, "E")} if "E" in variables and np.size(_matrix(variables, "E")) else {}
    for name in DELAY_KEYWORDS:
        named = [key for key in _DELAY_NAMES[name] if key in variables]
        if len(named) > 1 and named[:1] != ["hA"]:
            raise InputError(f"both {named[0]} and {named[1]} could be the delays of {name}; keep one")
        delays = list(_matrix(variables, named[0]).ravel()) if named else None
        matrices = _matrices(variables, name, delays)
        if matrices and name == "A" and delays and len(delays) == len(matrices) - 1 and all(delays):
            delays.insert(0, 0)  # x' = A0 x + A1 x(t - tau)
        if matrices and name == "A" and not named and len(matrices) > 1:
            raise InputError(f"A has {len(matrices)} matrices, but there are no delays (hA, delays, tau or h)")
        if matrices or delays or name == "A":
            arguments |= {name: matrices, DELAY_KEYWORDS[name]: delays}
    return DelaySystem(**arguments)


def _matrices(variables: Variables, name: str, delays: list[Any] | None) -> list[Any]:
    """From a cell array, pages ``A(:, :, k)``, one matrix, or variables ``A0``, ``A1`` and so on."""
    numbered = sorted((int(key[1:]), key) for key in variables if re.fullmatch(rf"{name}[0-9]{{1,4}}", key))
    if numbered and name in variables:
        raise InputError(f"the file has both {name} and {numbered[0][1]}; keep one form")
    if name == "A" and "Ad" in variables:
        raise InputError("Ad would be left out; name the matrices A0, A1 and so on")
    if numbered and name != "A" and (delays is None or len(delays) != len(numbered)):
        raise InputError(f"{numbered[0][1]} is not understood; use {name}, with its delays in h{name}")
    value = [_matrix(variables, key) for _, key in numbered] or variables.get(name, [])
    if not isinstance(value, list):
        # NumPy stacks along the first axis. Where both readings fit, a .mat file means MATLAB's.
        count = len(delays or [0])
        pages = value.ndim == 3 and (value.shape[0] == value.shape[1] if name in "AH" else value.shape[2] == count)
        value = list(np.moveaxis(value, 2, 0) if pages else value) if value.ndim == 3 else [value] * bool(value.size)
        if len(value) == 1 and value[0].size == count > 1 and name in "AH" and 1 in value[0].shape:
            value = list(value[0].reshape(-1, 1, 1))
    if any(matrix.dtype.kind == "U" for matrix in value):
        raise InputError(f"{name} must hold numbers")
    return value
