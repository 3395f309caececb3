"""Models as text without any rounding, in the grammar that the verifier reads."""

from collections.abc import Iterator, Mapping
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, Inexact
from fractions import Fraction
from typing import Any

from qpspec.models import expansions
from qpspec.models.distributed.quotients import Integral, Quotient
from qpspec.models.exact import Exact, bit_size, reciprocal
from qpspec.models.factors import Factor, Product, S
from qpspec.models.families.coefficients import Atom, Coefficient, Unsupported, lifted, lowered
from qpspec.models.families.sums import Sum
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


def _monic_factors(factors: Mapping[Factor, int]) -> tuple[Exact, list[str]]:
    """A number and texts with the same product. Each factor is monic, unless its coefficients then have no decimals."""
    scale, parts = 1, []
    for factor, power in factors.items():
        leading = factor.rows[0][1][-1]
        divisor = leading if factor.terms or 10 ** leading.bit_length() % leading == 0 else 1
        scale *= divisor**power
        parts += _power("s" if factor == S else f"({_factor(factor, Fraction(1, divisor))})", power)
    return scale, parts


def product_text(product: Product) -> str:
    """For a product of quasi-polynomials."""
    if list(product.factors.values()) == [1] and not product.delay:
        return _factor(next(iter(product.factors)), product.gain)
    scale, parts = _monic_factors(product.factors)
    return _term(product.gain * scale, parts, product.delay)


def _is_ordinary(factor: Factor) -> bool:
    return type(factor) is Factor


class Writer:
    """Text for parameters and distributed delays too. Raises `Unsupported`.

    Delays that are quantities of their own are numbered as they come, so one writer serves all parts of a model.
    """

    def __init__(self) -> None:
        self._delays: dict[Any, int] = {}

    def _own_delay(self, identity: Any, value: str) -> str:
        return f"apart({value}, {self._delays.setdefault(identity, len(self._delays) + 1)})"

    def _atom(self, atom: Atom) -> str:
        if atom.kind == "parameter":
            return atom.key
        argument = self.coefficient(atom.argument)
        if atom.kind == "delay":
            return self._own_delay(atom, argument)
        if atom.kind == "power":
            return f"pow({argument}, {number_text(atom.exponent)})"
        return f"{'inv' if atom.kind == 'inverse' else atom.kind}({argument})"

    def _times(self, value: Coefficient | Exact, parts: list[str]) -> str:
        terms = []
        for monomial, number in lifted(value).terms.items():
            bases = ((self._atom(atom), power) for atom, power in monomial)
            terms.append((number, [_power(x if n > 0 else f"inv({x})", abs(n))[0] for x, n in bases]))
        if len(terms) == 1:
            return _term(terms[0][0], terms[0][1] + parts, Fraction(0))
        whole = _sum([_term(*own, Fraction(0)) for own in terms])
        return "*".join([f"({whole})", *parts]) if parts else whole

    def coefficient(self, value: Coefficient | Exact) -> str:
        return self._times(value, [])

    def _moments(self, integral: Integral) -> Iterator[tuple[Coefficient, str]]:
        length = self.coefficient(integral.length)
        for (rate, power), weight in integral.kernel.items():
            moment = f"moment({power}, {length}, {self.coefficient(rate)})" if rate or power else f"hold({length})"
            yield lifted(integral.length) ** (power + (not integral.is_mean)) * weight, moment

    def _factor(self, factor: Factor) -> tuple[Coefficient | Exact, str]:
        """A coefficient, and the text that it multiplies."""
        if isinstance(factor, Sum):
            return 1, f"({_sum([*map(self.product, factor.summands)])})"
        if not isinstance(factor, Quotient):
            raise Unsupported("the model has a factor that is neither a quasi-polynomial nor a distributed delay")
        if not factor.is_exact:
            raise Unsupported("a kernel is approximated")
        if factor.integral:
            first, *others = moments = [*self._moments(factor.integral)]
            return (1, f"({_sum([self._times(c, [text]) for c, text in moments])})") if others else first
        if not factor.terms:
            raise Unsupported("a distributed delay is mixed with delays that must be told apart")
        scale = factor.leading if bit_size(factor.leading) > 20 else 1  # a rounded constant leaves long integers
        return scale, f"({_sum([self.product(term.scaled(reciprocal(scale))) for term in factor.terms])})"

    def product(self, product: Product) -> str:
        gain, delay = lowered(product.gain), lowered(product.delay)
        ordinary = {factor: power for factor, power in product.factors.items() if _is_ordinary(factor)}
        others = product.without(ordinary).factors
        if not (others or isinstance(gain, Coefficient) or isinstance(delay, Coefficient) or delay < 0):
            return product_text(Product(gain, delay, ordinary))
        scale, parts = _monic_factors(ordinary)
        for factor, power in others.items():
            weight, text = self._factor(factor)
            scale, parts = weight**power * scale, parts + _power(text, power)
        parts += [f"exp({self._times(-delay, ['s'])})"] if delay else []
        gain = lowered(lifted(gain) * scale)
        is_one_sum = gain == 1 and len(parts) == 1 and parts[0].startswith("(") and parts[0].endswith(")")
        return parts[0][1:-1] if is_one_sum else self._times(gain, parts)

    def determinant(self, pencil: Pencil, apart: bool = False) -> str:
        """With ``apart``, each of the pencil's delays is a quantity of its own."""

        def entry_text(entry: Any) -> str:
            rows = [(delay, p) for delay, p in zip(pencil.delays, entry, strict=True) if any(p)]
            if not apart:
                return _rows(rows)
            lags = ([f"exp(-{self._own_delay(d, number_text(d))}*s)"] if d else [] for d, _ in rows)
            return _sum(["*".join([f"({_rows([(0, p)])})", *lag]) for (_, p), lag in zip(rows, lags, strict=True)])

        rows = pencil.exact.transpose(2, 3, 1, 0).tolist()
        return f"det({'; '.join(', '.join(map(entry_text, row)) for row in rows)})"
