"""What exact algebra tells of a loop ``L = N / D`` of quasi-polynomials."""

import math
from fractions import Fraction
from itertools import pairwise

from qpspec.functions.quasipolynomial.symmetry import parity, split_symmetric
from qpspec.functions.ratios.high_frequency import QuasiHighFrequency
from qpspec.models.factors import Product, S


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


def with_same_phase_modulo_180(num: Product, den: Product) -> tuple[Product, Product]:
    """The ratio without its factors that are real on the axis: their roots there are no phase crossovers."""
    rests, odd = [], 0
    for side in (num, den):
        symmetric, rest = split_symmetric(side)
        rests.append(rest.scaled(1, symmetric.longest_delay / 2))
        odd += sum(power for factor, power in symmetric.factors.items() if parity(factor) < 0)
    top, bottom = (rest.scaled(1, -min(rests[0].delay, rests[1].delay)) for rest in rests)
    return top * Product(Fraction(1), factors={S: 1}) ** (odd % 2), bottom
