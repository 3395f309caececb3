"""A script: a .mat file on standard input becomes its numeric arrays, as .npz, on standard output.

SciPy's compiled reader can crash or exhaust memory on a damaged file, so it gets a process of its own. Fields of a
struct are named ``struct.field``, and the cells of a cell array ``name{0}``, ``name{1}`` and so on.
"""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_SPARE_BYTES = 2**31
_MOST_ENTRIES = 2**24


def arrays(name: str, value: Any, depth: int = 0) -> Iterator[tuple[str, Any]]:
    if hasattr(value, "toarray"):
        if np.prod(value.shape, dtype=float) > _MOST_ENTRIES:
            raise MemoryError
        value.tocsc().check_format()
        value = value.toarray()
    if not isinstance(value, np.ndarray) or depth > 2:
        return
    if value.size > _MOST_ENTRIES:
        raise MemoryError
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from arrays(f"{name}.{field}", value.flat[0][field], depth + 1)
    elif value.dtype == object:
        for i, cell in enumerate(value.ravel(order="F")):
            yield from arrays(f"{name}{{{i}}}", cell, depth + 1)
    else:
        # Anything else is listed, so that a variable of the wrong type is refused rather than overlooked.
        yield name, np.asarray(value) if value.dtype.kind in "iufc" else np.array("")


def _limit_memory() -> None:
    with contextlib.suppress(ImportError, OSError, ValueError), open("/proc/self/statm") as status:
        import resource

        most = int(status.read().split()[0]) * resource.getpagesize() + _SPARE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def main() -> None:
    from scipy.io import loadmat

    _limit_memory()
    variables = loadmat(io.BytesIO(sys.stdin.buffer.read()))
    found = [pair for name, value in variables.items() if not name.startswith("__") for pair in arrays(name, value)]
    output = io.BytesIO()
    np.savez(output, np.array([name for name, _ in found], dtype=str), *(array for _, array in found))
    sys.stdout.buffer.write(output.getvalue())


if __name__ == "__main__":
    main()
