"""The model's text, read and expanded in exact arithmetic.

sum     = ["-"] product {("+" | "-") product}
product = factor {"*" factor}
factor  = number | "1j" | "exp(-" number "*s)" | ("s" | "(" sum ")") ["^" digits] | "det(" row {";" row} ")"
row     = sum {"," sum}
"""

import math
import re
from fractions import Fraction

from .reading import MOST_BITS, NUMBER, check_clock, fraction, number, require, size

# {(tau, k, i): c} is the sum of c * j**i * s**k * exp(-tau*s), with i in (0, 1) and no c equal to zero.
Terms = dict[tuple[Fraction, int, int], Fraction]
Factors = list[tuple[Terms, int]]

_ZERO, _UNIT = Fraction(0), Fraction(1)
_TOKEN = re.compile(rf" ?(exp\(-{NUMBER}\*s\)|1j|{NUMBER}|det\(|[-+*^(),;s])")
_MOST_CHARACTERS, _MOST_DEGREE, _MOST_DEPTH, _MOST_WORK = 2_000_000, 1000, 100, 1e6


def _constant(value: Fraction | int) -> Terms:
    return {(_ZERO, 0, 0): Fraction(value)} if value else {}


class Expression:
    """``factors`` holds the outermost factors of the text with their powers, each one expanded."""

    def __init__(self, text: object) -> None:
        require(isinstance(text, str) and len(text) <= _MOST_CHARACTERS, "the model must be text of limited length")
        self._tokens, self._work, position = [], 0.0, 0
        self.text = str(text)
        while match := _TOKEN.match(self.text, position):
            self._tokens.append(match[1])
            position = match.end()
        require(position == len(self.text), f"the model cannot be read at character {position + 1}")
        self._tokens = ["end", *reversed(self._tokens)]
        self.factors = self._sum(0)
        require(self._tokens == ["end"], "the model is not a well-formed expression")

    def expanded(self, factors: Factors | None = None) -> Terms:
        product = _constant(1)
        for terms, power in self.factors if factors is None else factors:
            for _ in range(power):
                product = self._add_product({}, product, terms)
        return product

    def _spend(self, work: float) -> None:
        check_clock()
        self._work += work
        require(self._work <= _MOST_WORK, "the model is too large to expand")

    def _add_product(self, total: Terms, a: Terms, b: Terms, sign: int = 1) -> Terms:
        """Add ``sign * a * b`` to ``total``."""
        self._spend(1 + len(a) * len(b))
        for (tau_a, k_a, i_a), c_a in a.items():
            for (tau_b, k_b, i_b), c_b in b.items():
                key = tau_a + tau_b, k_a + k_b, i_a ^ i_b
                value = total.pop(key, _ZERO) + c_a * c_b * (-sign if i_a and i_b else sign)
                self._spend((size(value) / 4000) ** 2 + (size(key[0]) / 500) ** 2)
                require(key[1] <= _MOST_DEGREE, "the model's degree is too high")
                if value:
                    total[key] = value
        return total

    def _take(self, token: str) -> bool:
        return self._tokens[-1] == token and bool(self._tokens.pop())

    def _sum(self, depth: int) -> Factors:
        require(depth <= _MOST_DEPTH, "the model is nested too deeply")
        products = [self._product(depth, -1 if self._take("-") else 1)]
        while self._tokens[-1] in ("+", "-"):
            products.append(self._product(depth, 1 if self._tokens.pop() == "+" else -1))
        if len(products) == 1:
            return products[0]
        total: Terms = {}
        for product in products:
            self._add_product(total, self.expanded(product), _constant(1))
        return [(total, 1)]

    def _product(self, depth: int, sign: int) -> Factors:
        factors = [(_constant(-1), 1)] * (sign < 0) + self._factor(depth)
        while self._take("*"):
            factors += self._factor(depth)
        return factors

    def _factor(self, depth: int) -> Factors:
        self._spend(10)
        token = self._tokens.pop()
        if token == "1j":
            return [({(_ZERO, 0, 1): _UNIT}, 1)]
        if token[0].isdigit():
            return [(_constant(fraction(token)), 1)]
        if token.startswith("exp"):
            return [({(number(token[len("exp(-") : -len("*s)")]), 0, 0): _UNIT}, 1)]
        if token == "det(":
            return [(self._determinant(depth), 1)]
        require(token in ("s", "("), "the model is not a well-formed expression")
        factors = [({(_ZERO, 1, 0): _UNIT}, 1)] if token == "s" else self._sum(depth + 1)
        require(token == "s" or self._take(")"), "the model lacks a closing bracket")
        digits = self._tokens.pop() if self._take("^") else "1"
        require(re.fullmatch("[1-9][0-9]{0,3}", digits), "a power in the model is not a small whole number")
        factors = [(terms, power * int(digits)) for terms, power in factors]
        require(all(power <= _MOST_DEGREE for _, power in factors), "a power in the model is too large")
        return factors

    def _determinant(self, depth: int) -> Terms:
        """Laplace's expansion by rows; ``minors`` maps each set of columns, a bit mask, to its minor."""
        rows = [[self.expanded(self._sum(depth + 1))]]
        while self._tokens[-1] in (",", ";"):
            if self._tokens.pop() == ";":
                rows.append([])
            rows[-1].append(self.expanded(self._sum(depth + 1)))
        require(self._take(")") and all(len(row) == len(rows) for row in rows), "a matrix in the model is not square")
        minors = {0: _constant(1)}
        for row in rows:
            larger: dict[int, Terms] = {}
            for column, entry in enumerate(row):
                for used, minor in minors.items() if entry else ():
                    if not used >> column & 1:
                        sign = (-1) ** (used >> column).bit_count()
                        self._add_product(larger.setdefault(used | 1 << column, {}), entry, minor, sign)
            minors = larger
        return minors.get(2 ** len(rows) - 1, {})


class Function:
    """``exp(-delay*s) * f(s)``, where ``f(s)`` is the sum of ``p(s) * exp(-tau*s) / divisor`` over ``rows``.

    A row is ``(tau, p, divisor)``. The first has ``tau = 0``; ``p`` lists Gaussian integers in ascending powers.
    """

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self.delay = min((tau for tau, _, _ in terms), default=_ZERO)
        self.degree = max((k for _, k, _ in terms), default=0)
        self.is_real = not any(i for _, _, i in terms)
        by_delay: dict[Fraction, dict[tuple[int, int], Fraction]] = {}
        for (tau, k, i), c in terms.items():
            by_delay.setdefault(tau - self.delay, {})[k, i] = c
        self.rows: list[tuple[Fraction, list[tuple[int, int]], int]] = []
        for tau, row in sorted(by_delay.items()):
            divisor = 1
            for c in row.values():
                check_clock()
                divisor = math.lcm(divisor, c.denominator)
                require(divisor.bit_length() <= MOST_BITS, "the model's coefficients have too many digits")
            powers = range(max(row)[0] + 1)
            p = [(int(row.get((k, 0), 0) * divisor), int(row.get((k, 1), 0) * divisor)) for k in powers]
            self.rows.append((tau, p, divisor))

    def order_at_origin(self, most: int) -> int:
        """How many Maclaurin coefficients vanish before the first that does not, up to ``most``."""
        for order in range(most):
            parts = [_ZERO, _ZERO]
            for (tau, k, i), c in self._terms.items():
                check_clock()
                if k <= order:
                    parts[i] += c * (-tau) ** (order - k) / math.factorial(order - k)
                    require(size(parts[i]) <= MOST_BITS, "the model's coefficients have too many digits")
            if any(parts):
                return order
        return most
