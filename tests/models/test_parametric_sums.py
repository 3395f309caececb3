"""The algebra on functions of the parameters agrees with the algebra on numbers."""

from fractions import Fraction

import pytest

import qpspec as qp
from qpspec.models.algebra import quasipolynomial
from qpspec.models.families.coefficients import Point, Unsupported
from qpspec.models.families.forms import Parametric
from qpspec.models.families.sums import roots_at, sums_of, table_of, terms_of


def lags(count):
    return "*".join(f"(T{i}*s + 1)" for i in range(count))


@pytest.mark.parametrize(
    "text",
    [
        f"{lags(16)} + k*exp(-s)",
        f"feedback(k*exp(-h*s)/({lags(16)}))",
        f"feedback(k/s*feedback(exp(-h*s)/({lags(9)})))",
        f"{lags(7)}*(1 + k*exp(-h*s)) + 2j*exp(-s)*(s + h)",
        f"{lags(7)} - {lags(7)} + s + k",
        "1/(s + k*exp(-h*s)) + h/(2*s + 2*k*exp(-h*s))",
    ],
)
def test_a_form_has_the_modes_of_the_model(text):
    family = qp.parse(text)
    values = {name: Fraction(i + 2, 7) for i, name in enumerate(family.parameters)}
    kept, own = roots_at(Parametric(family).modes, Point(values)), family(**values)._modes
    assert quasipolynomial(kept) / kept.leading == quasipolynomial(own) / own.leading


def test_a_long_sum_stays_as_written():
    (factor,) = sums_of(Parametric(qp.parse(f"{lags(16)} + k*exp(-s)")).modes)
    assert (factor.degree, factor.is_neutral, factor.is_expanded) == (16, False, False)
    assert [len(summand.factors) for summand in factor.summands] == [16, 0]
    with pytest.raises(Unsupported):
        _ = factor.table


@pytest.mark.parametrize("text", ["3*k*s + k^2*exp(-h*s)*(s + h)", "(s + k)*(s + 1) - k", f"{lags(7)} + k*exp(-s)"])
def test_summands_add_up_to_the_table(text):
    (factor,) = sums_of(Parametric(qp.parse(text)).modes)
    assert table_of(term for summand in factor.summands for term in terms_of(summand)) == factor.table
