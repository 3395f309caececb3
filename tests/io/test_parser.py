import cmath
import math
from fractions import Fraction

import pytest

import qpspec as qp
from qpspec import exp, s
from qpspec.io.text.parser import free_names, parse_with
from qpspec.models import work_limit


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s^2 + 2s + e^(-0.5s)", s**2 + 2 * s + exp(-0.5 * s)),
        ("s**2 + 2 s + exp(-s*0.5)", s**2 + 2 * s + exp(-0.5 * s)),
        ("s + e^{-s} = 0", s + exp(-s)),
        ("s − 1.5E3·e^−s", s - 1500 * exp(-s)),
        ("s² + 2se^{-s} + s⁻¹", s**2 + 2 * s * exp(-s) + 1 / s),
        ("s + e⁻ˢ", s + exp(-s)),
        ("h(s) = s + 2e^-s = 0", s + 2 * exp(-s)),
        ("s^2 = -exp(-s)", s**2 + exp(-s)),
        ("1 + 3exp(-s)/(2s + 1) == 0", 2 * s + 1 + 3 * exp(-s)),
        ("(s+1)(s+2) - s(s+3)", 2),
        ("s^2(s+1)", s**3 + s**2),
        ("2e-3s + .5 + 5.", 0.002 * s + 5.5),
        ("-s^2", -(s**2)),
        ("2^3^2", 512),
        ("2^-1*s", s / 2),
        ("1/2*s", s / 2),
        ("s/2/4", s / 8),
        ("s - 1 - 2", s - 3),
        ("e^-s/(s+1)", exp(-s) / (s + 1)),
        ("s.^2 + 2.*s./4;", s**2 + s / 2),
        ("s + ...\n  np.exp(-s)", s + exp(-s)),
        ("s + Exp[-s] + E^(-2 s)", s + exp(-s) + exp(-2 * s)),
        (r"$\frac{2 \cdot \mathrm{e}^{-s}}{\left(s+1\right)^{2}}$", 2 * exp(-s) / (s + 1) ** 2),
        ("（𝑠＋１）\u00a0×\u200b2", 2 * s + 2),
        ("s + 1 + 2j - 3i", s + (1 - 1j)),
        ("sqrt(4)*s + 8^(1/3) + sqrt(-1) + cos(pi/2)*s^5 + sin(pi/2) + sqrt(1/9)*3", 2 * s + (4 + 1j)),
        ("feedback(exp(-s)/s)", exp(-s) / (s + exp(-s))),
        ("feedback(1/s, 2, sign=+1)", 1 / (s - 2)),
        ("minreal((s^2-1)/(s-1))", s + 1),
        ("0.1 + 0.2 - 0.3", 0),
        (r"\sqrt[3]{8} s + √4", 2 * s + 2),
        ("s + 1.5e−3", s + 0.0015),
        ("e^-(2s)(s + 1)", exp(-2 * s) * (s + 1)),
        (r"\cos\pi \cos^2(\pi) + \left\{s\right\}", s - 1),
        ("f = @(z) z.^2 + exp(-z);", s**2 + exp(-s)),
        ("lambda x: x + np.exp(-2*x)", s + exp(-2 * s)),
        ("0.12345678901234567890123", s * 0 + Fraction(12345678901234567890123, 10**23)),
    ],
)
def test_reads_what_people_write(text, expected):
    assert qp.parse(text) == expected


def test_irrational_constants():
    value = qp.parse("pi + 1/e + ln(3)*tan(0.3) + 2^0.7 + sin(2) + exp(1j)")(0)
    expected = math.pi + 1 / math.e + math.log(3) * math.tan(0.3) + 2**0.7 + math.sin(2) + cmath.exp(1j)
    assert value == pytest.approx(expected, rel=1e-15)
    assert abs(qp.parse("pi - 3.14159265358979323846264338327950288419716939937510582")(0)) < 1e-48


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("1/2s", 4, "ambiguous"),
        ("1/s(s+1)", 4, "ambiguous"),
        ("1/(s+1)(s+2)", 8, "ambiguous"),
        ("s + ks", 5, r"k\*s"),
        ("exp(-sT)", 6, r"s\*T"),
        ("e^-2s", 5, "exponent ends"),
        ("e^-2*s", 5, "exponent ends"),
        ("e^-s*2", 5, "exponent ends"),
        ("s + 2e-s", 6, "missing after e"),
        ("s + e−s", 5, "missing after e"),
        ("2j^2", 1, "ambiguous"),
        ("s 2", 3, "operator is missing"),
        ("s + 0,5", 6, "point"),
        ("s + 1.2.3", 8, "operator is missing"),
        ("s + (1", 5, "never closed"),
        ("(s]", 3, "unexpected"),
        ("s + ", 4, "text ends"),
        ("s + * 2", 5, "expected a number"),
        ("s ? 2", 3, "unexpected character"),
        ("−18.9e−3s/(21s+1)", 2, r"18.9\*exp\(-3\*s\)"),
        ("6.6e−7 s/(10.9s + 1)", 1, "lost its"),
        ("2e–3*s", 1, "lost its"),
        ("12.8 e −3s", 6, "missing after e"),
        ("s + 1.5×10−3", 9, "lost its"),
        ("e^-(1+2)s", 9, "exponent ends"),
        ("e^-(1+2)*s", 9, "exponent ends"),
        (r"e^-\frac{1}{2}s", 15, "exponent ends"),
        ("e^-sqrt(2)s", 11, "exponent ends"),
        (r"\sqrt[3]8", 9, "operator is missing|braces"),
        (r"\log_2{8}", 1, "no meaning"),
        (r"s \pm 1", 3, "no meaning"),
        (r"{1 \over s}", 4, "no meaning"),
        (r"\hat{k} + s", 1, "no meaning"),
        (r"2\frac{1}{2} s", 1, "mixed number"),
        ("s + 1_000", 6, "subscript"),
        (r"\sin^{-1}(0.5)", 5, "no inverse"),
        (r"\sin 2 s", 6, "brackets"),
        (r"\cos k/2", 6, "brackets"),
        ("", 1, "empty"),
        ("s = 1 = 2", 7, "unexpected"),
        ("s + erf(s)", 5, "unknown function"),
        ("G(s) + 1", 1, "reads as a call"),
        ("(-2)^s", 5, "positive number"),
        ("s/(s-s)", 2, "zero function"),
        ("s + NaN", 5, "NaN"),
        ("inf*s", 1, "infinite"),
        ("tan(pi/2)", 1, "infinite"),
        ("(-8)^(1/3)", 5, "negative number"),
        ("feedback(s, 1, 2)", 1, "sign"),
        ("s + 1\ns + 2", 1, "line 2"),
        ("__import__('os')", 12, "unexpected character"),
    ],
)
def test_errors_point_at_the_column(text, column, words):
    with pytest.raises(qp.ParseError, match=words) as caught:
        qp.parse(text)
    assert caught.value.column == column
    assert f"column {column}" in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "s^999999999",
        "9^9^9^9",
        "k^9^9",
        "(s + exp(-s) + 1)^1000 + 1",
        "x' = " + "d(" * 5000,
        "diff(x(t)^5*sin(x), t, 90) = x",
        "1e999999999",
        "1e" + "9" * 30,
        "exp(1e9)",
        "(" * 5000,
        "2^" * 5000 + "2",
        "s+" * 100_001,
        "k/" * 3000 + "k",
        "+".join(f"1/{n}^30000" for n in (2, 3, 5, 7, 11, 13)),
    ],
    ids=lambda text: text[:12],
)
def test_limits(text):
    with pytest.raises(qp.LimitError, match=r"limit|large|more than"):
        qp.parse(text)


def test_total_work_is_capped(monkeypatch):
    monkeypatch.setattr(work_limit, "MAX_READING_SECONDS", 0.0)
    with pytest.raises(qp.LimitError, match="takes more than"):
        qp.parse("+".join(f"(s+{n})^300" for n in range(300)))


def test_deepest_nesting_and_long_numbers_are_read():
    assert qp.parse("(" * 100 + "s" + ")" * 100) == s
    assert qp.parse("1" + "0" * 5000) == qp.parse("10^5000")


def test_values():
    assert qp.parse("text*s + lambda", **{"text": 2, "lambda": 0.1}) == 2 * s + 0.1
    assert qp.parse("feedback(C*P)", P="exp(-s)/s", C=2) == 2 * exp(-s) / (s + 2 * exp(-s))
    assert qp.parse("Ke^{-Ls}/(Ts + 1)", K=2, L=3, T=4) == 2 * exp(-3 * s) / (4 * s + 1)
    assert qp.parse("Ts + T", Ts=1, T=2) == 3
    assert qp.parse("d*s + e + e^2 + e^(-s)", d=2, e=3) == 2 * s + 12 + exp(-s)
    assert qp.parse(r"K_{p}(s + \tau) + ω₀", K_p=2, tau=1, ω0=3) == 2 * s + 5
    with pytest.raises(qp.InputError, match="no parameter 'K'; its parameters are k"):
        qp.parse("s + k", K=1)
    with pytest.raises(qp.ParseError, match="the value of k must be finite"):
        qp.parse("s + k", k=math.nan)
    with pytest.raises(qp.ParseError, match="reads as a call"):
        qp.parse("G(2*s)", G=1 / s)
    with pytest.raises(qp.ParseError, match="ambiguous"):
        qp.parse("j + 2j", j=3)
    with pytest.raises(qp.InputTypeError):
        qp.parse(b"s")


def test_names_for_other_modules():
    assert free_names("L(s) = feedback(C*plant) + pi*e^(-tau*s) + C") == ("C", "plant", "tau")
    assert parse_with("k*s", {"k": 2, "unused": None}) == 2 * s


def test_a_number_below_a_bare_exponential_divides_it_with_a_warning():
    with pytest.warns(qp.InputWarning, match=r"write e\^\(.../2\)"):
        assert qp.parse("e^-s/2") == exp(-s) / 2
