"""A script: a .mat file on standard input becomes its numeric arrays, as .npz, on standard output.

SciPy's compiled reader can crash or exhaust memory on a damaged file, so it gets a process of its own. Fields of a
struct are named ``struct.field``, and the cells of a cell array ``name{0}``, ``name{1}`` and so on. Whatever cannot be
part of a model is listed too, as words that say what it is, so that it can be refused rather than overlooked.
"""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_SPARE_BYTES = 2**31
# No model is larger: the limits are 2000 states, and 5000 delays by 1001 powers.
_MOST_ENTRIES, _MOST_COLUMNS, _MOST_ROWS = 2**24, 2000, 5000
_MOST_DEPTH = 3


def arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if words := _unusable(value):
        yield name, np.array(words)
    elif hasattr(value, "toarray"):
        value.tocsc().check_format()
        yield name, value.toarray()
    elif value.dtype.names:
        yield name, np.array("a struct")
        for field in value.dtype.names if depth < _MOST_DEPTH else ():
            yield from arrays(f"{name}.{field}", value.flat[0][field], depth + 1)
    elif value.dtype == object:
        cells = value.ravel(order="F")
        if any(_unusable(cell) or cell.dtype.kind not in "biufc" for cell in cells):
            yield name, np.array("a cell array that holds more than matrices")
        else:
            for i, cell in enumerate(cells):
                yield from arrays(f"{name}{{{i}}}", cell)
    else:
        yield name, np.asarray(value, dtype=float if value.dtype == bool else None)


def _unusable(value: Any) -> str:
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction") or not hasattr(value, "shape"):
        return "an object"
    if value.dtype.kind in "SU":
        return "text"
    sides = [*sorted(value.shape, reverse=True), 1, 1]
    if np.prod(sides, dtype=float) > _MOST_ENTRIES or sides[0] > _MOST_ROWS or sides[1] > _MOST_COLUMNS:
        return "too large"
    return "an array of structs" if value.dtype.names and value.size != 1 else ""


def _variables(data: bytes) -> Iterator[tuple[str, Any]]:
    """One at a time, so that a huge variable costs only itself."""
    from scipy.io.matlab import loadmat, matfile_version, varmats_from_mat

    stream = io.BytesIO(data)
    for name, part in varmats_from_mat(stream) if matfile_version(stream)[0] else [("", stream)]:
        try:
            for key, value in loadmat(part).items():
                # SciPy files the objects of newer classes under "None", with their name inside.
                is_nameless = key == "None" and "s0" in (value.dtype.names or ())
                own_name = value["s0"][0].decode("latin-1") if is_nameless else key
                yield from () if key.startswith("__") else arrays(own_name, value)
        except MemoryError:
            if not name:
                raise
            yield name, np.array("too large")


def _limit_memory() -> None:
    with contextlib.suppress(ImportError, OSError, ValueError), open("/proc/self/statm") as status:
        import resource

        most = int(status.read().split()[0]) * resource.getpagesize() + _SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main() -> None:
    import scipy.io  # noqa: F401 - loaded before the limit is set

    _limit_memory()
    found = list(_variables(sys.stdin.buffer.read()))
    output = io.BytesIO()
    np.savez(output, np.array([name for name, _ in found], dtype=str), *(array for _, array in found))
    sys.stdout.buffer.write(output.getvalue())


if __name__ == "__main__":
    main()
