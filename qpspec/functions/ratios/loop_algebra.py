"""What exact algebra tells of a loop ``L = N / D`` of quasi-polynomials."""

import math
from fractions import Fraction
from itertools import pairwise

import numpy as np

from qpspec.functions.quasipolynomial.symmetry import mirrored, parity, split_symmetric
from qpspec.functions.ratios.high_frequency import QuasiHighFrequency
from qpspec.kernel.gain.angles import Angles
from qpspec.kernel.rounding import log_above, up
from qpspec.kernel.tails import Tail
from qpspec.models import expansions, polynomials
from qpspec.models.factors import Product, S

_MOST_RIPPLES = 200


def _leading(num: Product, den: Product) -> list[tuple[Fraction, Fraction]]:
    """``(d_j, n_j)``: the coefficients of the highest power of s at each delay, the undelayed pair first."""
    degree = max(num.degree, den.degree)
    d, n = ({delay: c[-1] for delay, c in side.rows if len(c) > degree} for side in (den, num))
    return [(Fraction(d.get(t, 0)), Fraction(n.get(t, 0))) for t in sorted({Fraction(0), *d, *n})]


def neutral_gain_limits(num: Product, den: Product) -> tuple[Fraction, Fraction | None]:
    """The factors ``k`` nearest to 1 at which a chain of ``D + k N`` reaches the axis, or else 0 and None.

    That happens where ``|d_0 + k n_0| - sum_j |d_j + k n_j|``, which is concave and piecewise linear, falls to 0.
    """
    (d0, n0), *delayed = _leading(num, den)

    def slack(k: Fraction) -> Fraction:
        return (d0 + k * n0) * (1 if d0 + n0 > 0 else -1) - sum(abs(d + k * n) for d, n in delayed)

    def first_root(stops: list[Fraction]) -> Fraction | None:
        falls = [(a, b) for a, b in pairwise(stops) if slack(b) <= 0 or (b == stops[-1] and slack(b) < slack(a))]
        return next((a + (b - a) * slack(a) / (slack(a) - slack(b)) for a, b in falls), None)

    if slack(Fraction(1)) <= 0:
        return Fraction(1), Fraction(1)
    corners = sorted({Fraction(0), Fraction(1), *(-d / n for d, n in delayed if d * n < 0)})
    one = corners.index(Fraction(1))
    return max(first_root(corners[one::-1]) or Fraction(0), Fraction(0)), first_root([*corners[one:], corners[-1] + 1])


def has_one_neutral_delay(num: Product, den: Product) -> bool:
    """Its phase then takes every value without any change of the delays."""
    return len(_leading(num, den)) < 3


def real_leading_values(num: Product, den: Product) -> list[tuple[Fraction, Fraction]]:
    """Values that the leading parts of both come arbitrarily close to, far up the axis."""
    multiples = Angles(
        [Fraction(0), *(delay for side in (num, den) for delay, _ in side.top_rows)], most=math.inf
    ).multiples

    def value(side: Product, z: int) -> Fraction:
        return Fraction(sum(c * z ** (multiples[delay][0] % 2) for delay, (c,) in side.top_rows))

    return [(value(num, z), value(den, z)) for z in (1, -1)]


def tolerates_delay(num: Product, den: Product) -> bool:
    """Whether ``D + N exp(-h s)`` keeps its chains left of the axis for ``h > 0``, given that ``D + N`` does."""
    return 2 * abs(_leading(num, den)[0][0]) > sum(abs(d) + abs(n) for d, n in _leading(num, den))


def half_plane_radius(num: Product, den: Product) -> float:
    """A frequency beyond which ``L`` stays in an open half-plane that misses the negative reals; or infinity.

    ``M = s**r L`` is biproper for the relative degree ``r``, and ``|(M - c) / (M + c)| < 1`` means ``c Re M > 0``.
    For odd ``r``, ``L`` is then not real; for even ``r`` it has the sign of ``c (-1)**(r / 2)``.
    """
    r, s = den.degree - num.degree, Product(Fraction(1), factors={S: 1})
    top, bottom = (num * s**r, den) if r > 0 else (num, den * s**-r)
    (delay, first), (_, second) = top.rows[0], bottom.rows[0]
    c = Fraction(first[-1]) / second[-1]
    if delay or min(len(first), len(second)) <= top.degree or (r % 2 == 0 and (c > 0) != (r % 4 == 0)):
        return math.inf
    difference = top + bottom.scaled(-c)
    return QuasiHighFrequency(difference, top + bottom.scaled(c), 1e-3).radius(1.0) if difference.gain else 0.0


def passive_radius(num: Product, den: Product) -> float:
    """A frequency beyond which L is never negative, whatever the phases of its delays; or infinity.

    A sum ``c_0 + sum c_j exp(-tau_j s)`` with ``c_0 >= sum |c_j|`` is 0 or has a phase strictly within 90 degrees, as
    an undamped shaper and the numerator of a hold do. That leaves 90 degrees for a second, or for a rational factor.
    """
    sums = [(f, power) for side in (num, den) for f, power in side.factors.items() if not f.is_polynomial]
    count = sum(power for _, power in sums)
    if num.delay or den.delay or not 0 < count < 3:
        return math.inf
    if any(f.degree or 2 * f.leading < sum(abs(c) for _, (c,) in f.rows) for f, _ in sums):
        return math.inf
    top, bottom = (side.without({f: 2 for f, _ in sums}) for side in (num, den))
    if count == 2:
        return 0.0 if top.is_constant and bottom.is_constant and top.gain * bottom.gain > 0 else math.inf
    # On the axis, the even part of p(s) q(-s) is the real part of p/q, times a positive number.
    product = polynomials.multiply(top.rows[0][1], mirrored(bottom.rows, Fraction(0))[0][1])
    real = polynomials.trimmed([c * (-1) ** i for i, c in enumerate(product[::2])])
    if real and real[-1] < 0:
        return math.inf
    weights = np.array([log_above(Fraction(max(-c, 0)) / real[-1]) for c in real[-2::-1]])
    return up(math.sqrt(Tail(1.0, weights).radius()))


def period(num: Product, den: Product) -> float:
    """At least the period of L on the axis; infinite if it has none, or a very long one."""
    delays = {num.delay, den.delay, *(delay for side in (num, den) for f in side.factors for delay, _ in f.rows)}
    if num.degree or den.degree or not max(delays):
        return math.inf
    steps = expansions.common_denominator(delay / max(delays) for delay in delays)
    return up(2 * math.pi * steps / float(max(delays))) if steps <= _MOST_RIPPLES else math.inf


def with_same_phase_modulo_180(num: Product, den: Product) -> tuple[Product, Product]:
    """The ratio without its factors that are real on the axis: their roots there are no phase crossovers."""
    rests, odd = [], 0
    for side in (num, den):
        symmetric, rest = split_symmetric(side)
        rests.append(rest.scaled(1, symmetric.longest_delay / 2))
        odd += sum(power for factor, power in symmetric.factors.items() if parity(factor) < 0)
    top, bottom = (rest.scaled(1, -min(rests[0].delay, rests[1].delay)) for rest in rests)
    return top * Product(Fraction(1), factors={S: 1}) ** (odd % 2), bottom
