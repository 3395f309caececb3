"""Enclosures of an expanded quasi-polynomial, in doubles."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.rounding import rounding, up
from qpspec.kernel.taylor import Cells, Complexes, Floats, Taylor, gathered
from qpspec.models import expansions
from qpspec.models.exact import binary_exponent, scaled_number
from qpspec.models.expansions import Rows

_LN2 = math.log(2)
_maximum = np.maximum.reduce  # the method costs as much again on small arrays
_SAFE_BITS = 250  # powers of s may reach 2**this before the discs get scales of their own
_SAFE_GROWTH = 100.0  # and exp(-tau*s) may reach exp(this) before it is scaled down
LUMPED_BEYOND = 2.0  # tau * radius above which a delayed term is bounded, not expanded


class Expanded:
    """``h(s) = sum_j p_j(s) exp(-tau_j s)``.

    Let ``M = sum_ji |c_ji| (|center| + r)**i exp(-tau_j (Re center - r))``. It bounds the sum of the moduli of all
    that is added into the Taylor coefficients, so their rounding errors total at most ``gamma M``, plus
    ``3 u tau_j |center|`` of row ``j``'s share for the rounded argument of exp. Lagrange's remainder is at most
    ``r**(K + 1)`` times the same sum for ``h^(K + 1) / (K + 1)!``. A row with ``tau_j r > 2`` turns too fast for a
    polynomial: it goes into the error whole, with its exponential at the least real part.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._degree = expansions.degree(rows)
        self._delays = [float(delay) for delay, _ in rows]
        self._sizes = [(i, binary_exponent(c)) for _, coefs in rows for i, c in enumerate(coefs) if c]
        if self._delays[-1]:
            self._scale = -math.frexp(self._delays[-1])[1]
            if abs(self._scale) <= 3:
                self._scale = 0  # not worth the multiplications
        else:
            (low, first), (high, last) = self._sizes[0], self._sizes[-1]
            self._scale = max(-500, min(500, (first - last) // max(high - low, 1)))
        bits = [size + i * self._scale for i, size in self._sizes]
        self._is_wide = max(bits) - min(bits) > _SAFE_BITS or min(self._sizes)[0] > 0
        self._scaled: dict[int, _Scaled] = {}

    def _at(self, scale: int) -> "_Scaled":
        if scale not in self._scaled:
            exponent = max(size + i * scale for i, size in self._sizes) + 2
            coefs = [
                [scaled_number(c, exponent - i * scale) for i, c in enumerate(row)]
                + [0.0] * (self._degree + 1 - len(row))
                for _, row in self._rows
            ]
            self._scaled[scale] = _Scaled(np.array(coefs).T, np.ldexp(self._delays, scale), scale, exponent)
        return self._scaled[scale]

    def _is_safe(self, reach: float) -> bool:
        return abs(math.frexp(reach)[1] - self._scale) * (self._degree + 4) < _SAFE_BITS

    def enclose(self, cells: Cells, order: int) -> Taylor:
        reach = np.abs(cells.centers)
        reach += cells.radii
        largest = max(float(_maximum(reach)), 2.0**self._scale)
        if self._is_safe(largest) and (not self._is_wide or self._is_safe(reach.min())):
            return self._at(self._scale).enclose(cells, reach, largest, order)
        step = max(1, _SAFE_BITS // (self._degree + 4))
        scales = np.clip(np.rint(np.log2(np.nan_to_num(reach, nan=1.0)) / step) * step, -600, 600)
        groups = [(scales == scale, self._at(int(scale))) for scale in np.unique(scales)]
        parts = [(own, at.enclose(cells.select(own), reach[own], reach[own].max(), order)) for own, at in groups]
        return gathered(parts, len(reach))

    def grid(self, xs: Floats, ys: Floats) -> Complexes | None:
        """Positive multiples of ``h(xs[k] + 1j*ys[i])`` at ``[k, i]``, unproved; None if they could overflow."""
        reach = math.hypot(max(-xs[0], xs[-1]), max(-ys[0], ys[-1]))
        if self._is_wide or not self._is_safe(max(reach, 2.0**self._scale)):
            return None
        return self._at(self._scale).grid(xs, ys)


class _Scaled:
    """The table in doubles, for the variable ``s / 2**scale`` and with ``2**exponent`` taken out."""

    def __init__(self, coefs: NDArray[Any], delays: Floats, scale: int, exponent: int) -> None:
        self.coefs, self.delays, self.unit, self.exponent = coefs, delays, 2.0**-scale, float(exponent)
        self.rates = -delays[:, None]
        self.degree, self.shortest, self.longest = len(coefs) - 1, float(delays[0]), float(delays[-1])
        self._deepest = self._deepest_majorant = np.empty((0, 0, 0))
        self._derivatives: dict[int, NDArray[Any]] = {}
        self._majorants: dict[int, Floats] = {}
        self._shifted: NDArray[Any] | None = None

    def _differentiated(self, table: NDArray[Any], rates: Floats, order: int) -> NDArray[Any]:
        """``[i, k, j]``: the coefficient of ``s**i exp(-tau_j s)`` in the k-th derivative over ``k!``."""
        result = np.empty((self.degree + 1, order + 1, len(rates)), dtype=table.dtype)
        result[:, 0] = table
        powers = np.arange(1.0, self.degree + 1)[:, None]
        for k in range(1, order + 1):
            table, previous = table * rates, table
            table[:-1] += previous[1:] * powers
            table /= k
            result[:, k] = table
        return result

    def _taylor_table(self, order: int) -> NDArray[Any]:
        if order not in self._derivatives:
            if self._deepest.shape[1] <= order:
                self._deepest = self._differentiated(self.coefs, -self.delays, max(order, 3))
            self._derivatives[order] = self._deepest[:, : order + 1].reshape(-1, len(self.delays))
        return self._derivatives[order]

    def _majorant_table(self, order: int) -> Floats:
        """For each power, the weights of rounding, of the argument's error and of the remainder."""
        if order not in self._majorants:
            if self._deepest_majorant.shape[1] <= order + 1:
                self._deepest_majorant = self._differentiated(np.abs(self.coefs), self.delays, max(order, 3) + 1)
            table = self._deepest_majorant.take([0, 0, order + 1], axis=1)
            table[:, 1] *= rounding(3.1, self.delays)
            self._majorants[order] = table.reshape(-1, len(self.delays))
        return self._majorants[order]

    def _horner(self, by_power: NDArray[Any], z: NDArray[Any]) -> NDArray[Any]:
        by_power = by_power.reshape(self.degree + 1, -1, len(z))
        value = by_power[-1]
        for i in range(self.degree - 1, -1, -1):
            value *= z
            value += by_power[i]
        return value

    def _growth(self, edge: Floats) -> Floats | None:
        """The power of two to take out of the exponentials, where they need one."""
        if not self.shortest and -self.longest * edge.min() < _SAFE_GROWTH:
            return None
        return np.maximum(np.ceil(np.maximum(-self.longest * edge, -self.shortest * edge) / _LN2), -1e6)

    def enclose(self, cells: Cells, reach: Floats, largest: float, order: int) -> Taylor:
        """``reach`` is ``|center| + radius``, and ``largest`` at least its maximum."""
        z, r, real_parts, bounded = cells.centers, cells.radii, cells.real_parts, cells.bounded
        if self.unit != 1:
            z, r, reach, largest = z * self.unit, r * self.unit, reach * self.unit, largest * self.unit
        left = z.real - r if bounded else z.real
        lumped = growth = None
        if bounded and self.longest * _maximum(r) > LUMPED_BEYOND:
            lumped = self.rates * r < -LUMPED_BEYOND
        edge = left if real_parts is None or lumped is None else np.maximum(left, real_parts[0] * self.unit)
        arguments = self.rates * z
        if self.shortest or not self.longest * largest < _SAFE_GROWTH:
            growth = self._growth(edge)
        if growth is None:
            arguments[0] = 1
            np.exp(arguments[1:], out=arguments[1:])
            exponent = np.zeros(len(z))
            exponent += self.exponent
        else:
            arguments -= growth * _LN2
            np.exp(arguments, out=arguments)
            exponent = growth + self.exponent
        if lumped is not None:
            arguments[lumped] = 0
        coefs = self._horner(_apply(self._taylor_table(order), arguments), z)
        factor = r.astype(complex)
        for k in range(1, order + 1):
            coefs[k:] *= factor
        if not bounded:
            return Taylor(coefs, np.zeros(len(z)), exponent)
        lowest = left if lumped is None else np.where(lumped, edge, left)
        error = self._error(reach, lowest, r ** (order + 1), lumped, growth, order)
        error += self._underflow(reach, largest, order)
        return Taylor(coefs, error, exponent)

    def _error(self, reach: Floats, lowest: Floats, power: Floats, lumped: Any, growth: Any, order: int) -> Floats:
        """``lowest`` is the least real part for each row's exponential, and ``power`` is ``r**(K + 1)``."""
        # Horner's rule 4n, the matrix product 2m, the table and the powers of r 6K, exp and the rest 30.
        steps: Any = 4 * self.degree + 2 * len(self.delays) + 6 * order + 30
        arguments = self.rates * lowest
        if growth is None:
            arguments += rounding(8, np.abs(arguments))
        else:
            shift = growth * _LN2
            arguments += rounding(8, np.abs(arguments) + np.abs(shift)) - shift
            steps = np.where(growth < 1e12, steps + 3.1 * np.abs(shift), np.inf)
        moduli = np.exp(arguments, out=arguments)
        table = self._majorant_table(order)
        if lumped is not None:
            lumped_remainder = self._horner(table[::3] @ np.where(lumped, moduli, 0), reach)[0]
            moduli[lumped] = 0
        size, argument_error, derivative = self._horner(table @ moduli, reach)
        remainder = derivative * power
        error: Floats = rounding(steps, size) + argument_error * reach + remainder
        if lumped is not None:
            error += lumped_remainder
        return up(error, 2 * steps)

    def _underflow(self, reach: Floats, largest: float, order: int) -> Any:
        """An underflow loses under 2**-1074; there are few, and no later factor exceeds the rest of this bound."""
        amplification = (order + 2) * math.log(self.degree + 2 + self.longest) + math.log(200 * self.coefs.size)
        least, power = amplification + _SAFE_GROWTH + LUMPED_BEYOND - 700, self.degree + order + 1
        if (logarithm := least + power * math.log(max(largest, 1))) < -450:
            return math.exp(logarithm)
        return np.exp(np.log(np.maximum(reach, 1)) * power + least)

    def grid(self, xs: Floats, ys: Floats) -> Complexes:
        """``h(x + jy) = sum_jk [p_j^(k)(x) exp(-tau_j x) / k!] [(jy)**k exp(-j tau_j y)]``: one matrix product."""
        xs, jy = xs * self.unit, ys * (1j * self.unit)
        if self._shifted is None:
            self._shifted = self._differentiated(self.coefs, np.zeros(len(self.delays)), self.degree)
        across = np.vander(xs, self.degree + 1, increasing=True) @ self._shifted.reshape(self.degree + 1, -1)
        moduli = np.exp(self.rates * xs + np.minimum(self.longest * xs, 0))
        across = across.reshape(len(xs), self.degree + 1, -1) * moduli.T[:, None]
        up = np.empty((self.degree + 1, len(self.delays), len(ys)), dtype=complex)
        np.exp(self.rates * jy, out=up[0])
        for k in range(self.degree):
            np.multiply(up[k], jy, out=up[k + 1])
        return _apply(across.reshape(len(xs), -1), up.reshape(-1, len(ys)))


def _apply(table: NDArray[Any], values: Complexes) -> Complexes:
    """``table @ values``; a real table treats real and imaginary parts as columns, at a quarter of the cost."""
    return table @ values if table.dtype.kind == "c" else (table @ values.view(float)).view(complex)
