"""Seeded hard equations. Each generator takes the variable ``z = s / scale`` and a delay function of the same scale."""

import math
from fractions import Fraction

from campaign.equations import delay, lifted, s


class Draw:
    """Random ingredients at one time scale, between 1e-9 and 1e9."""

    def __init__(self, rng):
        self.rng = rng
        self.exact_scale = Fraction(10) ** int(rng.integers(-9, 10)) if rng.random() < 0.6 else Fraction(1)
        self.scale = float(self.exact_scale)
        self.z = s * (1 / self.exact_scale)

    def number(self, low, high, digits=3):
        return Fraction(f"{self.rng.uniform(low, high):.{digits}g}")

    def integer(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def tiny(self, least=-13, most=-2):
        """A small number of either sign, spread over the decades."""
        return self.number(1, 9, 2) * Fraction(10) ** self.integer(least, most) * (-1) ** self.integer(0, 1)

    def delay(self, tau=None):
        return delay((self.number(0.1, 3) if tau is None else tau) / self.exact_scale)

    def polynomial(self, degree, size=2):
        return sum((self.number(-size, size) * self.z**i for i in range(degree + 1)), lifted(0))

    def hurwitz(self, degree):
        z, product = self.z, lifted(1)
        for _ in range(degree // 2):
            frequency = self.number(0.3, 8)
            product *= z * z + frequency * Fraction(f"{10 ** self.rng.uniform(-3, 0.3):.2g}") * z + frequency**2
        return product * (z + self.number(0.1, 4)) if degree % 2 else product


def pick(d, options):
    return options[d.integer(0, len(options) - 1)]


def retarded(d):
    degree = d.integer(1, 6)
    rows = (d.polynomial(d.integer(0, degree - 1)) * d.delay() for _ in range(d.integer(1, 4)))
    return sum(rows, d.hurwitz(degree) if d.integer(0, 1) else d.z**degree + d.polynomial(degree - 1))


def neutral(d):
    degree, count = d.integer(1, 3), d.integer(1, 3)
    rows = ((d.number(-0.8, 0.8) / count * d.z**degree + d.polynomial(degree - 1)) * d.delay() for _ in range(count))
    return sum(rows, d.hurwitz(degree))


def nearly_neutral(d):
    """A chain next to the axis, or a neutral equation behind a very fast lag."""
    if d.integer(0, 1):
        return d.z + d.number(0.1, 3) + ((1 + d.tiny(-9)) * d.z + d.number(-2, 2)) * d.delay()
    return (abs(d.tiny(-8)) * d.z + 1) * d.hurwitz(1) + (d.number(-0.7, 0.7) * d.z + d.number(-2, 2)) * d.delay()


def advanced(d):
    return d.polynomial(d.integer(0, 2)) + (d.z**3 + d.polynomial(2)) * d.delay() + d.polynomial(1) * d.delay()


def complex_coefficients(d):
    def coefficient():
        return complex(d.number(-2, 2), d.number(-2, 2))

    return d.z * d.z + coefficient() * d.z + coefficient() + (coefficient() * d.z + coefficient()) * d.delay()


def cluster(d):
    """Every root multiple, or split by a small perturbation, and the factors hidden."""
    base = d.z + d.number(-1, 2) + d.number(-3, 3) * d.delay()
    product = base ** d.integer(2, 4)
    return (product + d.tiny(-30, -4) if d.integer(0, 2) else product).expanded()


def planted_cluster(d):
    z, x, y = d.z, d.number(-1, 0.2), d.number(0, 6)
    close = math.prod((z - x - d.tiny(-12)) ** 2 + y * y for _ in range(d.integer(1, 3)))
    h = close * (z + d.number(0.5, 2) + d.number(-1, 1) * d.delay()) + d.tiny(-25, -6) * d.delay()
    return h.expanded() if d.integer(0, 1) else h


def factored_cluster(d):
    """Roots closer than doubles resolve, in a form that doubles still evaluate accurately."""
    z, x, y = d.z, d.number(-1, 0.2), d.number(0, 6)
    close = math.prod((z - x - d.tiny(-16, -5)) ** 2 + y * y for _ in range(d.integer(2, 4)))
    return close * (z + d.number(0.5, 2) + d.number(-1, 1) * d.delay()) + d.tiny(-70, -16) * d.delay()


def rings(d):
    """Multiple roots of high order, each split into a ring that may be only a few doubles wide."""
    power = d.integer(2, 6)
    return (d.z + d.number(-1, 2) + d.number(-3, 3) * d.delay()) ** power + d.tiny(-16 * power, -4) * d.delay()


def multiple_at_origin(d):
    """The error of a Padé approximant of exp(-z), which has a root of high order at the origin."""
    m, n = d.integer(0, 2), d.integer(3, 4)

    def side(k, sign):
        return sum(Fraction(math.comb(k, i) * sign**i, math.perm(m + n, i)) * d.z**i for i in range(k + 1))

    h = side(n, -1) - side(m, 1) * d.delay(Fraction(1))
    return h + d.tiny(-24, -6) if d.integer(0, 1) else h


def near_axis(d):
    """Roots on the imaginary axis, moved by a small perturbation."""
    on_axis = d.z * d.z + d.number(0.1, 30) if d.integer(0, 2) else d.z
    return on_axis * (d.hurwitz(d.integer(1, 3)) + d.number(-0.1, 0.1) * d.delay()) + d.tiny(-12) * d.delay()


def high_order(d):
    degree = d.integer(8, 30)
    return d.hurwitz(degree) + d.number(-3, 3) * d.hurwitz(degree - d.integer(1, 3)) * d.delay()


def mixed_delays(d):
    fast = d.delay(abs(d.tiny(-7, -2)))
    return d.hurwitz(2) + d.polynomial(1) * fast + d.number(-2, 2) * d.delay()


def product(d):
    shared = d.z + d.number(-1, 2) + d.number(-2, 2) * d.delay()
    return shared * (shared + d.tiny(-16)) * d.hurwitz(2)


BOUNDED = [retarded, neutral, complex_coefficients, cluster, planted_cluster, multiple_at_origin, near_axis, high_order]
BOUNDED += [mixed_delays, product, factored_cluster, rings]
ALL = [*BOUNDED, nearly_neutral, advanced]
