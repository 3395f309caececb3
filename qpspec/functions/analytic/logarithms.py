"""That a sum with a logarithm in it has no root around the branch point, where no Taylor model is finite."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from qpspec.functions.analytic.enclosure import Models, Sides
from qpspec.kernel import taylor
from qpspec.kernel.rounding import LOGARITHMIC, down, rounding, up
from qpspec.kernel.taylor import Cells, Floats, Mask
from qpspec.models.analytic.parts import Part, joined, summed
from qpspec.models.families.coefficients import ONE


def is_clear_beside_logarithm(part: Part, cells: Cells, sides: Sides | None = None) -> Mask:
    """Let ``L = log u`` and ``|u| <= r < 1``, so that ``|L| >= l = -log r``. Each term is ``A u**a L**n``, A bounded.

    Let m be the highest n among the terms with ``a = 0``, and divide by ``L**m``. A term with ``n < m`` is then at
    most ``|A| r**a / l**(m - n)``. One with ``a > 0`` and ``k = n - m >= 0`` is at most ``|A| r**a (l + pi)**k``, if
    ``a l >= k``.
    """
    terms = part.terms or ((ONE, {part: Fraction(1)}),)
    logs = {own for _, powers in terms for own in powers if own.kind == "log"}
    if not logs:
        return np.zeros(len(cells.radii), dtype=bool)
    models = Models(cells, 2, sides or {})

    def log_size(f: taylor.Taylor) -> Floats:
        return np.asarray(np.log(up(f.size, 100)) + f.exponent * math.log(2))

    log = min(logs, key=lambda own: log_size(models.model(own.value))[-1])
    least = down(-log_size(models.model(log.value)), LOGARITHMIC) - rounding(LOGARITHMIC)
    split = [(c, p.get(log.value, 0), p.get(log, 0), joined({**p, log: 0, log.value: 0})) for c, p in terms]  # type: ignore[dict-item]
    highest = max((n for _, a, n, _ in split if not a), default=0)
    lead = models.model(summed((c, rest) for c, a, n, rest in split if not a and n == highest))
    others = np.zeros(len(least))
    for c, a, n, rest in (term for term in split if term[1] or term[2] != highest):
        k = float(n - highest)
        size = log_size(models.model(summed([(c, rest)]))) - float(a) * least + k * np.log(least + math.pi * (k > 0))
        others += np.where((a >= 0) & (float(a) * least >= k), np.exp(size - lead.exponent * math.log(2)), np.inf)
    return np.asarray((least > 0) & (up(others + lead.reach, LOGARITHMIC) < np.abs(lead.coefs[0])))
