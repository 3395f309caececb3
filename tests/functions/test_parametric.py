"""The parametric form against the exact algebra, and its enclosures against high precision."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import qpspec as qp
from qpspec.functions.parametric import points
from qpspec.functions.parametric.coefficients import CoefficientModels
from qpspec.functions.parametric.factored_tails import tail_of_modes
from qpspec.functions.parametric.function import SumFunction
from qpspec.functions.parametric.tails import ParametricTail
from qpspec.kernel import elementary, taylor
from qpspec.kernel.exclusion import Tangent, tangent_on_line
from qpspec.kernel.subdivision import Boxes
from qpspec.kernel.tails import Tail
from qpspec.models.algebra import quasipolynomial
from qpspec.models.families.coefficients import Point
from qpspec.models.families.forms import Parametric
from qpspec.models.families.sums import roots_at, sums_of, table_of, terms_of
from qpspec.studies.parameter_box import ParameterBox

FAMILIES = [
    "s + a*exp(-b*s)",
    "(a - 1)*s^2 + s + (a*b - b^2)*s*exp(-(a + 0.3)*s) + 0.1*exp(-a*b*s)",
    "(s^2 + 0.1*s + 4)^3*(a*s + 1) + b^3*(s + 1)*(s + 0.2*exp(-s))*exp(-b*s)",
    "s + sqrt(a)*exp(-s/b) + sin(3*a)/(1 + b^2) + log(a + b)*exp(-a) + tan(a/2)*a^b",
    "s*(1 + 0.2*exp(1j*a)*exp(-b*s)) + 1/(a + 1j) + cos(a*b)*a^-1.5",
]


def value_of(product, s):
    def number(c):
        return mpmath.mpc(*(mpmath.mpf(part.numerator) / part.denominator for part in (c.real, c.imag)))

    rows = product.rows
    return sum(number(c) * s**i * mpmath.exp(-number(delay) * s) for delay, row in rows for i, c in enumerate(row))


def point(a, b):
    return Point({"a": Fraction(a), "b": Fraction(b)})


@pytest.mark.parametrize(
    "text",
    [
        *FAMILIES,
        "feedback(a*exp(-b*s)/(s - 1))",
        "(1/(s - a))*((s - a)/(s + b))/(1 + (1/(s - a))*((s - a)/(s + b)))",
        "1/(a*s + 1) + b/(s + 1/a) + 1/(2*a*s + 2)",
        "(1/(s^2 - 1))/(a/(s - 1) + b)",
        "(s + a)^-2*(s + b)",
        "(s + a)/(a + b)",
        "exp(-a*s)*(s + b) - exp(-a*s)*b + exp(-2*a*s)",
        "1 + a*exp(-b*s)/s = 0",
    ],
)
def test_form_has_the_modes_of_the_exact_algebra(text):
    family = qp.parse(text)
    own = quasipolynomial(family(a=0.75, b=1.25)._modes)
    kept = quasipolynomial(roots_at(Parametric(family).modes, point(0.75, 1.25)))
    assert kept.degree == own.degree
    assert np.allclose(kept.delays, own.delays - own.delays[0])
    assert np.allclose(kept.coefs / kept.coefs[0, -1], own.coefs / own.coefs[0, -1], rtol=1e-13, atol=0)


def test_form_says_when_a_point_may_lose_a_mode():
    assert Parametric(qp.parse("(1/(s - a))/(1/(s - 1))")).may_cancel
    assert not Parametric(qp.parse("feedback(k*exp(-s)/(T*s + 1))")).may_cancel


@pytest.mark.parametrize("text", FAMILIES)
@pytest.mark.parametrize("x", [0.0, -0.3])
def test_jets_hold_the_function(text, x):
    rng = np.random.default_rng(1)
    (factor,) = sums_of(Parametric(qp.parse(text)).modes)
    enclosure, count = SumFunction(factor, ["a", "b"], point(1, 1)), 24
    low = rng.uniform([[0], [0.3], [0.3]], [[6], [1.2], [1.2]], (3, count))
    sizes = np.repeat([1, 0.3, 1e-2, 1e-6, 1e-10, 1e-14], count // 6)
    cells = Boxes.between(low, low + sizes * rng.uniform(0.1, 1, (3, count)))
    cells.precise[-8::2] = True
    with np.errstate(all="ignore"):
        jet = tangent_on_line(enclosure, cells, x)
    middles, radii = cells.middles_and_radii()
    assert (jet.error[8:] < 0.2 * jet.size[8:]).all()
    first = factor.first_delay(point(1, 1))
    with mpmath.workdps(50):
        for i in np.flatnonzero(np.isfinite(jet.error)):
            for corner in rng.integers(0, 2, (3, 3)):
                place = np.where(corner, cells.high[:, i], cells.low[:, i])
                at, s = point(*place[1:]), mpmath.mpc(str(x), place[0])
                shift = (factor.first_delay(at) - first).at(at)
                true = value_of(factor.at(at).scaled(1, shift), s) / mpmath.mpf(2) ** jet.exponent[i]
                t = [(mpmath.mpf(p) - m) / r for p, m, r in zip(place, middles[:, i], radii[:, i], strict=True)]
                linear = jet.value[i] + sum(u * complex(g) for u, g in zip(t, jet.slopes[:, i], strict=True))
                assert abs(true - linear) <= jet.error[i]


@pytest.mark.parametrize("size", [1e-200, 1.0, 1e120, 1e200])
@pytest.mark.parametrize(("kind", "exact"), [(elementary.inverse, lambda x: 1 / x), (elementary.log, np.log)])
def test_the_remainder_of_an_atom_does_not_underflow(kind, exact, size):
    f = Tangent(elementary.plain(kind(taylor.parameter(np.array([[size]]), np.array([[size / 4]]), 0))))
    assert abs(exact(0.75 * size) - (f.value - f.slopes[1])) <= f.error < abs(f.slopes[1])


def test_ranges_hold_the_values_and_are_exact_at_a_vanishing_delay():
    box = ParameterBox.checked({"a": (0.1, 1), "b": (0.2, 1.5)})
    for text in FAMILIES:
        (factor,) = sums_of(Parametric(qp.parse(text)).modes)
        for sample in box.samples(4):
            at = Point({name: Fraction(str(value)) for name, value in sample.items()})
            for coefficient in factor.table.values():
                low, high = box.ranges.range(coefficient.real)
                assert low <= coefficient.real.at(at) <= high
    ((delay, _),) = Parametric(qp.parse("exp(-(a - 0.1)*(1.5 - b)*s)")).conditions
    assert box.ranges.range(delay) == (0, Fraction("1.17"))


@pytest.mark.parametrize(
    "text",
    [
        "(s + b)/(s*(1 + 0.4*b*exp(-a*s)) + 3 + exp(-s))",
        "b*exp(-s)/((a*s + 1)^2*(s - 2) + 5*b*exp(-b*s))",
        "(a*s + 3)/((a*s + 2)*(b*s + 1) + 0.9*exp(-s))",
    ],
)
def test_tail_bounds_hold_down_to_a_lag_of_zero(text):
    family, box = qp.parse(text), ParameterBox.checked({"a": (0, 1), "b": (0, 1)})
    form = Parametric(family)
    radius = (
        ParametricTail(table_of(terms_of(form.den)), 0.0, table_of(terms_of(form.num))).bound(box.ranges).radius(4.0)
    )
    s = radius * np.geomspace(1, 1e6, 40)[:, None] * np.exp(1j * np.linspace(0, np.pi / 2, 9))
    assert radius < 100
    for a in (0, 1e-6, 1e-3, 1):
        for b in (0, 1e-3, 1):
            assert np.abs(family(a=a, b=b)(s)).max() < 4


def test_a_term_beyond_the_order_is_kept_in_the_drift():
    (factor,) = sums_of(Parametric(qp.parse("s^7 + a")).modes)
    cells = taylor.Cells(np.array([1e-3j]), np.array([0.5]), None, np.ones((1, 1)), np.zeros((1, 1)))
    with np.errstate(all="ignore"):
        f = SumFunction(factor, ["a"], point(1, 1)).enclose(cells, 3)
    assert f.error < 1e-12 and f.drift.errors[0] * 2**f.exponent >= 0.5**7


def test_the_last_balance_of_two_rows_is_rounded_up(monkeypatch):
    (factor,) = sums_of(Parametric(qp.parse("s + 1 + a*(s + 3)*exp(-s)")).modes)
    tail, ranges = tail_of_modes(factor, 0.0), ParameterBox.checked({"a": (0.8, 0.9)}).ranges
    assert tail._last_balance(ranges) ** 2 >= (0.81 * 9 - 1) / (1 - 0.81)
    for square in range(2, 12):
        monkeypatch.setattr(Tail, "radius", lambda tail, square=square: square)
        assert Fraction(tail._last_balance(ranges)) ** 2 >= square


def test_coefficients_at_points_keep_the_whole_error_of_their_models(monkeypatch):
    monkeypatch.setattr(points, "most_degree", lambda: 9)
    (factor,) = sums_of(Parametric(qp.parse("s + sin(a)*exp(-s)")).modes)
    values = np.linspace(0.1, 3, 12)[None]
    members, models = (
        points.at_points(factor, {"a": values[0]}),
        CoefficientModels.on_boxes("a", values, np.spacing(values)),
    )
    f = next(models.coefficient(c) for c in factor.table.values() if c.atoms)
    for error, *parts in zip(members.coef_errors[1, 0], f.error, *f.drift.moves, strict=True):
        assert Fraction(error) >= sum(map(Fraction, parts))
