"""Jets of parametric forms on cells. Call everything here under ``np.errstate(all="ignore")``."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce

import numpy as np

from qpspec._support.budget import out_of_time
from qpspec._support.errors import InputError
from qpspec.functions.quasipolynomial.function import Evaluator
from qpspec.kernel.taylor import Complexes, Discs, Floats, U, normalised
from qpspec.models.exact import exact, reciprocal, to_number
from qpspec.models.factors import Factor, Product, S
from qpspec.models.families.coefficients import Atom, Coefficient, Monomial, Point
from qpspec.models.families.sums import Sum, sums_of
from qpspec.studies.boxes import jets
from qpspec.studies.boxes.cells import Cells
from qpspec.studies.boxes.jets import Jet

_ORDER = 3
_TABULATED_UP_TO = 4
_LUMPED_BEYOND = 1.2  # radians of turning above which a disc about 0 holds a delay's factor better than a tangent


class Frame:
    """A batch of cells, with ``s = center + offset + direction * radius * t_0`` and the jets of coefficients on them.

    On a line the direction is ``1j`` and ``t_0`` is real. On discs it is 1, and ``t_0`` is complex.
    """

    def __init__(self, names: Sequence[str], cells: Cells, x: float, discs: Discs | None = None) -> None:
        self.names, self.cells, self.x = names, cells, x
        self.middles, self.radii = cells.middles_and_radii()
        rows = len(self.middles)
        if discs is None:
            # Many cells share their piece of the line, which is all that the parameter-free parts see.
            _, own, self._piece = np.unique(cells.low[0] + 1j * cells.high[0], return_index=True, return_inverse=True)
            self._offset, self._direction = float(exact(x) - Fraction(x)), 1j + 0
            self._centers, self._radii = x + 1j * self.middles[0, own], self.radii[0, own]
            self._real_parts = x - 2 * abs(self._offset), x + 2 * abs(self._offset)
        else:
            self._piece, self._offset, self._direction = np.arange(cells.size), 0.0, 1 + 0j
            self._centers, self._radii = discs.centers, discs.radii
            self._real_parts = discs.centers.real - discs.radii, discs.centers.real + discs.radii  # type: ignore[assignment]
        slope = self._direction * self._radii[self._piece]
        self._s = Jet.variable(self._centers[self._piece], 2 * abs(self._offset), slope, 0, rows)
        self._monomials: dict[Monomial, Jet] = {(): Jet.variable(np.ones(cells.size), 0, 0, 0, rows)}
        for row, name in enumerate(names, 1):
            self._monomials[((Atom(name), 1),)] = Jet.variable(self.middles[row], 0, self.radii[row], row, rows)
        self._delays: dict[Coefficient, Jet] = {}

    def monomial(self, monomial: Monomial) -> Jet:
        if monomial not in self._monomials:
            atom, power = monomial[-1]
            if len(monomial) > 1:
                jet = self.monomial(monomial[:-1]) * self.monomial(monomial[-1:])
            elif power == 1:
                jet = jets.real_function(atom.kind, self.coefficient(atom.argument), float(atom.exponent))
            elif power == -1:
                jet = jets.real_function("inverse", self.monomial(((atom, 1),)))
            else:
                jet = self.monomial(((atom, power // 2),)) * self.monomial(((atom, power - power // 2),))
            self._monomials[monomial] = jet
        return self._monomials[monomial]

    def coefficient(self, coefficient: Coefficient) -> Jet:
        terms = (coefficient.terms or {(): 0}).items()
        return jets.add([self.monomial(m) if c == 1 else self.monomial(m).scaled(to_number(c)) for m, c in terms])

    def delay(self, delay: Coefficient) -> Jet:
        """``exp(-delay*s)``. It and its derivatives in ``-delay*s`` are at most ``exp(max(-delay * Re s))``."""
        if delay not in self._delays:
            rate = self.coefficient(delay.scaled(-1))
            argument = rate * self._s
            highest = np.max([a * b for a in rate.range() for b in self._real_parts], axis=0)
            modulus = np.exp(highest + 8 * U * np.abs(highest)) * (1 + 32 * U) + 1e-300
            top, value = modulus * np.exp(2 * argument.noise), np.exp(argument.value)
            jet = argument.composed(value, value, top, top)
            if not (tangent := (argument.spread < _LUMPED_BEYOND) | self.cells.precise).all():
                jet = jet.where(tangent, argument.lumped(0 * value, modulus, 0.1))
            self._delays[delay] = jet
        return self._delays[delay]

    def fixed(self, evaluator: Evaluator, precise: bool = False) -> tuple[Jet, Floats]:
        """A parameter-free function as ``jet * 2**exponent``."""
        centers, offset = self._centers, self._offset
        radii = (self._radii + abs(offset)) * (1 + 4 * U) + np.abs(centers) * 1e-25 + 1e-200
        on_line = self._direction == 1j
        floor = np.full(len(radii), math.nextafter(self.x, -math.inf) if offset else self.x) if on_line else None
        coefs, error, exponent = normalised(evaluator.enclose(Discs(centers, radii, floor), _ORDER, precise))
        sizes = np.abs(coefs)
        # How the error is shared between the two matters only for where cells are cut.
        noise = np.fmin(error, 64 * U if precise else 2 * evaluator.noise(centers) * sizes[0])
        rest = (error - noise + sizes[2:].sum(axis=0) + 8 * U * sizes[1]) * (1 + 8 * U)
        # A disc is never smaller than the distance from the double x to its decimal, however finely the line is cut.
        stays = np.where(self._radii < radii / 2, rest, 0)
        noise, rest = (noise + stays) * (1 + 4 * U), rest - stays
        value, slope = coefs[0] + coefs[1] * (offset / radii), coefs[1] * (self._direction * self._radii / radii)
        piece = self._piece
        jet = Jet.variable(value[piece], (noise + 2 * U * sizes[0])[piece], slope[piece], 0, len(self.middles))
        jet.errors[0] = rest[piece]
        return jet, exponent[piece]


def _scales(exponents: Floats) -> Floats:
    return np.ldexp(1.0, np.clip(np.nan_to_num(exponents, nan=2000), -2000, 2000).astype(np.int32))


def _with_gain(coefficient: Coefficient, factors: Mapping[Factor, int]) -> tuple[Coefficient, Product]:
    """``coefficient * factors``, with the size of its numbers moved into the product, where it cannot overflow."""
    number = next(iter(coefficient.terms.values()))
    return coefficient.scaled(reciprocal(number)), Product(number, factors=factors)


class SumEnclosure:
    """Jets of a `Sum`, times the pure delay that makes its first term at ``center`` undelayed."""

    def __init__(self, factor: Sum, center: Point) -> None:
        self.factor, self._first = factor, factor.first_delay(center)
        terms = [(t.delay, Coefficient.of(t.monomial), t.product) for t in factor.terms]
        if factor.degree <= _TABULATED_UP_TO and any(len(c.terms) > 1 for c in factor.table.values()):
            # By powers of s, a coefficient such as a - 1 cancels before it meets the errors of the other factors.
            terms = [(delay, *_with_gain(c, {S: power} if power else {})) for (delay, power), c in factor.table.items()]
        self._terms = [(delay - self._first, c, Evaluator(product)) for delay, c, product in terms]

    def enclose(self, frame: Frame) -> tuple[Jet, Floats]:
        """``(jet, exponent)``: the function is ``jet * 2**exponent``."""
        parts = [frame.fixed(evaluator) for _, _, evaluator in self._terms]
        exponent = np.max([own for _, own in parts], axis=0)
        rows: dict[Coefficient, list[Jet]] = {}
        for (delay, coefficient, _), (jet, own) in zip(self._terms, parts, strict=True):
            jet = jet.scaled(_scales(own - exponent))
            rows.setdefault(delay, []).append(jet * frame.coefficient(coefficient) if coefficient.atoms else jet)
        jet = jets.add([jets.add(row) * frame.delay(delay) if delay else jets.add(row) for delay, row in rows.items()])
        groups: dict[bytes, list[int]] = {}
        for i in np.flatnonzero(frame.cells.precise & np.isfinite(jet.noise)).tolist():
            groups.setdefault(frame.middles[1:, i].tobytes(), []).append(i)
        for index in groups.values():
            jet = jet if out_of_time() else self._sharpened(jet, exponent[index], frame, index)
        return jet, exponent

    def _sharpened(self, jet: Jet, exponent: Floats, frame: Frame, index: list[int]) -> Jet:
        """Cells about one ``p0`` as ``h(s, p0) + (h(s, p) - h(s, p0))``, the first part in high precision.

        The jet's noise does not depend on ``p``, so it drops out of the difference, whose error is twice the rest.
        """
        point = Point({name: Fraction(frame.middles[row, index[0]]) for row, name in enumerate(frame.names, 1)})
        try:
            if any(value.imag for value in self._values(point)):
                return jet
        except (InputError, ZeroDivisionError):
            return jet
        product = self.factor.at(point)
        if not product.gain or (self.factor.first_delay(point) - self._first).at(point):
            return jet
        sharp, own = Frame(frame.names, frame.cells.select(index), frame.x).fixed(Evaluator(product), precise=True)
        sharp = sharp.scaled(_scales(own - exponent))
        value, noise, slopes, errors = (array.copy() for array in jet.arrays)
        # Functions of the parameters enter the exact model rounded to 50 digits.
        value[index], noise[index] = sharp.value, sharp.noise + noise[index] * 1e-25
        slopes[0, index], errors[:, index] = sharp.slopes[0], 2 * errors[:, index] + sharp.errors
        return Jet(value, noise, slopes, errors)

    def _values(self, point: Point) -> list[Fraction]:
        """The atoms at ``point``; one is complex if rounding took the point outside the domain of a root."""
        return [point[a] for t in self.factor.terms for a in (*t.delay.atoms, *(atom for atom, _ in t.monomial))]

    def on_discs(self, names: Sequence[str], centers: Complexes, radii: Floats, low: Floats, high: Floats) -> Jet:
        """Positive multiples of the function on discs in s, with parameters in the columns of ``low`` to ``high``."""
        cells = Cells.between(np.vstack([0 * radii, low]), np.vstack([0 * radii, high]))
        return self.enclose(Frame(names, cells, 0.0, Discs(centers, radii)))[0]


class FormEnclosure:
    """Jets of a parametric `Product` up to a pure delay, which has modulus 1 on the imaginary axis."""

    def __init__(self, form: Product, center: Point) -> None:
        self._gain, product = _with_gain(form.gain, form.fixed.factors)
        self._fixed = Evaluator(product)
        self._sums = [(SumEnclosure(factor, center), power) for factor, power in sums_of(form).items()]

    def enclose(self, frame: Frame, exponent: Floats | None = None) -> tuple[Jet, Floats]:
        """``(jet, exponent)``, with the given ``exponent`` if there is one."""
        first, total = frame.fixed(self._fixed)
        parts = [first, frame.coefficient(self._gain)] if self._gain.atoms else [first]
        for enclosure, power in self._sums:
            jet, own = enclosure.enclose(frame)
            shift = np.frexp(jet.size + jet.spread + jet.noise)[1]
            parts += [jet.scaled(_scales(-shift.astype(float)))] * power
            total = total + (own + shift) * power
        whole = reduce(operator.mul, parts)
        return (whole, total) if exponent is None else (whole.scaled(_scales(total - exponent)), exponent)
