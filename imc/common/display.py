"""How results print, in a terminal and in a notebook."""

from __future__ import annotations

import math
from collections.abc import Iterable

import qpspec as qp
from qpspec._support.display import Displayed


def roots_text(roots: Iterable[complex], most: int = 6) -> str:
    """The roots of a real polynomial, each conjugate pair once, as in ``-1, 5.93 ± 63.1j``."""
    parts = [f"{r.real + 0.0:.6g}" + (f" ± {r.imag:.6g}j" if r.imag else "") for r in roots if r.imag >= 0]
    return ", ".join(parts[:most]) + (f" and {len(parts) - most} more" if len(parts) > most else "")


def norm_text(norm: qp.Norm) -> str:
    where = f" at {norm.frequency:.6g} rad/s" if math.isfinite(norm.value) else ""
    return f"{norm.value:.6g}{where}, {'certified' if norm.certified else 'NOT certified'}"


class Summary(Displayed):
    """Base of imc's results, whose tables hold words."""

    _is_summary = True
