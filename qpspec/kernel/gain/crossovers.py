"""Every frequency at which ``N / D`` has modulus 1, or is real, enclosed in narrow intervals."""

from abc import ABC, abstractmethod
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qpspec.kernel.gain.axis import ORDER, POINT, AxisRatio, Pair
from qpspec.kernel.rounding import UNDERFLOW, rounding, up
from qpspec.kernel.subdivision import Boxes, Work, refine
from qpspec.kernel.taylor import Floats, Mask, Taylor, conjugate_product, deflated, rescaled

_MOST_WORK = 30_000_000  # pieces, weighted by the degree
_MOST_PRECISE_PIECES = 4000
_NARROW = 4e-15

Form = Literal["gain", "imaginary"]  # on the axis: |N|**2 - |D|**2, and Im(N conj D)


class Intervals(NamedTuple):
    """Disjoint and increasing. One that is ``confirmed`` is proved to hold a root; another may hold none at all."""

    low: Floats
    high: Floats
    confirmed: NDArray[np.bool_]


class Points(NamedTuple):
    """``L`` on intervals of frequency: bounds of its modulus, and the angle of ``-L`` in radians, with its error."""

    where: Intervals
    least: Floats
    most: Floats
    angle: Floats
    angle_error: Floats

    @classmethod
    def of(cls, ratio: AxisRatio, where: Intervals) -> "Points":
        if not len(where.low):
            return cls(where, *(np.zeros(0),) * 4)
        middles, radii = Boxes.between(where.low, where.high).middles_and_radii(0)
        pair = ratio.enclose(middles, radii, 3)
        noisy = np.any([f.error > 1e-9 * np.abs(f.coefs[0]) for f in pair], axis=0) & (radii < 1e-6 * middles)
        if 0 < noisy.sum() <= 50:
            pair = ratio.enclose(middles, radii, 3, noisy)
        return cls(where, *pair.gain_bounds(whole=True), *pair.angle_from_minus_one())

    @property
    def frequency(self) -> Floats:
        return (self.where.low + self.where.high) / 2

    @property
    def is_sharp(self) -> Mask:
        return (self.angle_error < 1e-3) & (self.where.high - self.where.low <= 1e-3 * self.where.high)


class Crossovers(ABC):
    """The positive roots of one form. A piece is cleared where ``|q_0| > sum_(k > 0) |q_k| + error``.

    With ``negative_only``, roots at which ``N / D`` is proved to be positive are passed over. With ``precise``, doubles
    are not tried first.
    """

    def __init__(self, form: Form, ratio: AxisRatio, negative_only: bool = False, precise: bool = False) -> None:
        self._form, self._ratio, self._negative_only = form, ratio, negative_only
        self._precise, self._near_origin = precise, ratio  # a kind may enclose discs about 0 in another variable
        self.reach = 0.0  # every root up to here lies in one of the intervals
        self.exhausted = False
        self._work = Work(_MOST_WORK / (8 + ratio.degree))
        self._precise_left = _MOST_PRECISE_PIECES
        self._leaves = [Boxes.between([], [])]
        self._cleared: list[tuple[Floats, Floats, Floats]] = [(np.zeros(0),) * 3]

    @property
    @abstractmethod
    def origin_order(self) -> int | None:
        """The exact order to which the form vanishes at 0; None if it vanishes everywhere."""

    def extend(self, reach: float) -> None:
        """Search on, up to ``reach``."""
        start = self.reach or self._clear_origin(reach)
        if start < reach:
            self.search(start, reach)
        self.reach = max(self.reach, reach)

    def search(self, low: float, high: float) -> None:
        """Search one stretch, which must not overlap an earlier one."""
        pieces = Boxes.geometric(low, high, self._ratio.longest_delay)
        pieces.precise[:] = self._precise
        left = refine(pieces, self._judge, self._work)
        self._leaves.append(left)
        self.exhausted |= bool(left.size)

    def intervals(self) -> Intervals:
        leaves = Boxes.joined(self._leaves)
        low, high = np.sort(leaves.low[0]), np.sort(leaves.high[0])
        gaps = low[1:] > high[:-1]
        low, high = np.append(low[:1], low[1:][gaps]), np.append(high[:-1][gaps], high[-1:])
        starts, ends, signs = (np.concatenate(column) for column in zip(*self._cleared, strict=True))
        return Intervals(low, high, _looked_up(low, ends, signs) * _looked_up(high, starts, signs) < 0)

    def has_one_root(self, low: float, high: float) -> bool:
        """Whether a disc around ``[low, high]`` holds just one root, as ``|q_1| > sum_(k != 1) |q_k| + error``."""
        radii = 2 * (high - low) + high * 0.1 ** np.arange(3.0, 14.0)
        q, error = self._polynomial(self._ratio.enclose(np.full(len(radii), high), radii, ORDER, disc=True))
        return bool((np.abs(q[1]) > 1.01 * (np.abs(q[0]) + np.abs(q[2:]).sum(axis=0) + error)).any())

    def _balanced(self, pair: Pair) -> Pair:
        """The pair over one power of two, if the form depends on their ratio."""
        if self._form != "gain":
            return pair
        exponent = np.maximum(pair.num.exponent, pair.den.exponent)
        return Pair(rescaled(pair.num, exponent), rescaled(pair.den, exponent))

    def _polynomial(self, pair: Pair) -> tuple[Floats, Floats]:
        """A positive multiple of the form, and its error; also for complex ``t`` if the pair holds on the disc."""
        (n, n_error), (d, d_error) = (f[:2] for f in self._balanced(pair))
        steps = 2 * len(n) + 30
        n_size, d_size = np.abs(n).sum(axis=0), np.abs(d).sum(axis=0)
        if self._form == "gain":
            q = (conjugate_product(n, n) - conjugate_product(d, d)).real
            error = n_error * (2 * n_size + n_error) + d_error * (2 * d_size + d_error)
            error += rounding(steps, n_size**2 + d_size**2)
        else:
            q = conjugate_product(n, d).imag
            error = n_error * (d_size + d_error) + d_error * n_size + rounding(steps, n_size * d_size)
        return q, up(error, steps) + UNDERFLOW

    def _clear_origin(self, reach: float) -> float:
        """The widest stretch found next to the origin on which the form's only root is the origin itself."""
        if not self.origin_order:
            return 0.0
        radii = min(reach, 2 / (self._ratio.longest_delay or 1e-300)) * 0.5 ** np.arange(0, 100, 0.5)
        pair = self._near_origin.enclose(np.zeros(len(radii)), radii, self.origin_order + ORDER, disc=True)
        q, error = deflated(Taylor(*self._polynomial(pair)), self.origin_order)[:2]
        clear = np.flatnonzero(np.abs(q[0]) > 1.01 * (np.abs(q[1:]).sum(axis=0) + error))[:1]
        self._cleared.append((np.zeros(len(clear)), radii[clear], np.sign(q[0, clear])))
        return float(radii[clear].sum())

    def _judge(self, pieces: Boxes, depth: int) -> Boxes:
        middles, radii = pieces.middles_and_radii(0)
        pair = self._ratio.enclose(middles, radii, ORDER, pieces.precise)
        q, error = self._polynomial(pair)
        variation = up(np.abs(q[1:]).sum(axis=0), 30) + error
        signs = np.where(np.abs(q[0]) > variation, np.sign(q[0]), 0)
        if self._form == "gain":  # sharper where delayed terms are lumped into the error
            lower, upper = pair.gain_bounds(whole=True)
            signs[lower > 1], signs[upper < 1] = 1, -1
        clear = signs != 0
        self._cleared.append((pieces.low[0, clear], pieces.high[0, clear], signs[clear]))
        if self._negative_only:
            angle, angle_error = pair.angle_from_minus_one()
            clear |= np.abs(angle) > angle_error + 0.01
        final = ~clear & (radii < _NARROW * middles + 1e-150)
        parts = np.where(clear | final, 0, np.where(pieces.precise, 4, 16 if (~clear).sum() < 200 else 4))
        blurred = np.flatnonzero((parts > 0) & (variation < 3 * error))
        if depth >= 2 and len(blurred):
            # A piece that is as uncertain as a single point of it gains nothing from being split.
            precise = pieces.precise[blurred]
            point = self._ratio.enclose(middles[blurred], middles[blurred] * POINT, ORDER, precise)
            noise = _relative_noise(self._balanced(point), self._polynomial(point)[1])
            noisy = blurred[_relative_noise(self._balanced(pair.select(blurred)), error[blurred]) < 1.5 * noise]
            retry = noisy[~pieces.precise[noisy] & (radii[noisy] > 1e-11 * middles[noisy])]
            final[noisy], parts[noisy] = True, 0
            if len(retry) < self._precise_left:
                final[retry], parts[retry], pieces.precise[retry] = False, 1, True
        self._precise_left -= parts[pieces.precise].sum()
        if self._precise_left < 0:
            final |= pieces.precise & ~clear
        self._leaves.append(pieces.select(final))
        return pieces.split(parts * ~final)


def _relative_noise(pair: Pair, error: Floats) -> Floats:
    """``error`` without the scale that normalising gave it; infinite unless both parts are nearly constant."""
    n, d = (np.abs(f.coefs[0]) for f in pair)
    is_steady = (pair.num.error < 0.1 * n) & (pair.den.error < 0.1 * d)
    return np.where(is_steady, error / (n * d), np.inf)


def _looked_up(points: Floats, keys: Floats, values: Floats) -> Floats:
    """The value whose key equals each point, or 0."""
    order = np.argsort(keys)
    keys, values = np.append(keys[order], np.inf), np.append(values[order], 0.0)
    index = np.searchsorted(keys, points)
    return np.where(keys[index] == points, values[index], 0.0)
