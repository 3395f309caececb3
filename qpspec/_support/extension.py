"""The optional C extension, if it is built, wanted and sound on this machine."""

import os
from importlib import import_module
from typing import Any

VARIABLE = "QPSPEC_REFERENCE"
_INTERFACE = 1  # as in compiled/module.c


def _load() -> tuple[Any, str]:
    if os.environ.get(VARIABLE, "") not in ("", "0"):
        return None, f"NumPy reference: {VARIABLE} is set"
    try:
        module = import_module("qpspec._loops")
    except ImportError as error:
        state = "is not built" if isinstance(error, ModuleNotFoundError) else f"does not load ({error})"
        return None, f"NumPy reference: the extension {state}"
    if module.INTERFACE != _INTERFACE:
        return None, "NumPy reference: the extension was built from other sources"
    # A product that is rounded before the sum loses its last bit; a fused one keeps it.
    x, y = float.fromhex("0x1.00000004p0"), float.fromhex("0x1.fffffff8p-1")
    if module.sample(x, y, -1.0)[3:5] != (0.0, -(2.0**-60)):
        return None, "NumPy reference: the extension does not round as its proofs assume"
    return module, ", ".join(filter(None, ["compiled", module.VECTORS]))


# `loops` is None on the reference path; `path` says which one runs, and why.
loops, path = _load()
