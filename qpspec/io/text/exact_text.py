"""Models as text without any rounding, in the grammar that the verifier reads."""

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, Inexact
from fractions import Fraction
from typing import Any

from qpspec.models import expansions
from qpspec.models.exact import Exact, bit_size, reciprocal
from qpspec.models.factors import Factor, Product, S
from qpspec.models.state_space.delay_system import DelaySystem
from qpspec.models.state_space.pencil import Pencil


def number_text(value: Fraction | int) -> str:
    """A decimal if ``value`` has one, else ``p/q``."""
    context = Context(prec=2 * bit_size(value) + 2, Emax=MAX_EMAX, Emin=MIN_EMIN)
    decimal = context.divide(value.numerator, value.denominator).normalize(context)
    if context.flags[Inexact]:
        return f"{Decimal(value.numerator)}/{Decimal(value.denominator)}"
    return format(decimal, "f" if -6 <= decimal.adjusted() < 10 else "e").replace("e+", "e")


def _term(gain: Exact, parts: list[str], delay: Fraction) -> str:
    parts = [*parts, f"exp(-{number_text(delay)}*s)"] if delay else parts
    if gain.imag:
        real = [number_text(gain.real)] if gain.real else []
        return "*".join([f"({_sum([*real, _term(gain.imag, ['1j'], Fraction(0))])})", *parts])
    if parts and abs(gain) == 1:
        return "-" * (gain < 0) + "*".join(parts)
    return "*".join([number_text(gain), *parts])


def _sum(terms: list[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _power(base: str, power: int) -> list[str]:
    return [base if power == 1 else f"{base}^{power}"] if power else []


def _rows(rows: Any) -> str:
    return _sum([_term(c, _power("s", k), delay) for delay, p in rows for k, c in reversed([*enumerate(p)]) if c])


def _factor(factor: Factor, gain: Exact) -> str:
    if factor.terms:
        return _sum([product_text(term.scaled(gain)) for term in factor.terms])
    return _rows(expansions.scaled(factor.rows, gain))


def product_text(product: Product) -> str:
    """Each factor is monic, unless its coefficients then have no decimals."""
    if list(product.factors.values()) == [1] and not product.delay:
        return _factor(next(iter(product.factors)), product.gain)
    gain, parts = product.gain, []
    for factor, power in product.factors.items():
        leading = factor.rows[0][1][-1]
        divisor = leading if factor.terms or 10 ** leading.bit_length() % leading == 0 else 1
        gain *= divisor**power
        parts += _power("s" if factor == S else f"({_factor(factor, Fraction(1, divisor))})", power)
    return _term(gain, parts, product.delay)


def _determinant(pencil: Pencil) -> str:
    entries = pencil.exact.transpose(2, 3, 1, 0).tolist()
    rows = (", ".join(_rows(zip(pencil.delays, entry, strict=True)) for entry in row) for row in entries)
    return f"det({'; '.join(rows)})"


def characteristic_text(model: Any) -> str:
    """The function whose roots are the model's modes. For a system, the verifier expands the determinant itself."""
    return _determinant(model._pencil) if isinstance(model, DelaySystem) else product_text(model._modes)


def ratio_texts(model: Any) -> dict[str, str]:
    """A system's numerator is the determinant of Rosenbrock's matrix; it must have one input and one output."""
    if isinstance(model, DelaySystem):
        return {"numerator": _determinant(model._channel(0, 0)), "denominator": characteristic_text(model)}
    leading = math.prod((f.rows[0][1][-1] ** power for f, power in model._den.factors.items()), start=model._den.gain)
    scale = reciprocal(leading) if bit_size(leading) > 64 else 1  # algebra can leave a long number common to both
    return {"numerator": product_text(model._num.scaled(scale)), "denominator": product_text(model._den.scaled(scale))}
