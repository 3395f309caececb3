"""The bounds behind pseudospectra and the H2 norm, against balls."""

from fractions import Fraction

import numpy as np
import pytest
from containment import exactly, library, real
from flint import acb

import qpspec as qp
from qpspec.functions.kinds import ratio_of
from qpspec.functions.measures.densities import RatioDensity
from qpspec.functions.measures.resolvent import Perturbed
from qpspec.kernel.subdivision import Boxes


def decimal(value):
    return real(Fraction(str(value)))


def test_the_weight_of_the_perturbations(library):
    x = np.append(np.linspace(-600, 600, 14), 800)
    weight = Perturbed(qp.DelaySystem([[[-1]], [[1]]], [0, 1.1]), [0, 1]).weight(x)
    for own, lower, upper in zip(x.tolist(), weight.lower, weight.upper, strict=True):
        assert real(lower) <= (-decimal(1.1) * decimal(own)).exp() <= real(upper)


@pytest.mark.parametrize("weight", [1.0, 1e308])
def test_the_least_perturbation_next_to_a_root(weight):
    s = -0.3 + np.array([0, 1e-16, 1e-15, 1e-9j, 3e-9, 0.7j])
    lower, _, upper = Perturbed(qp.DelaySystem([[[-0.3]]], [0]), [weight]).least_perturbations(s)
    for z, low, high in zip(s.tolist(), lower, upper, strict=True):
        true = abs(acb(real(Fraction(str(z.real)) + Fraction("0.3")), decimal(z.imag))) / real(weight)
        assert real(low) <= true <= real(high)


def test_a_gain_that_underflows_is_not_taken_for_zero():
    found = RatioDensity(ratio_of(qp.parse("1e-400/(s + 1)"))).on(Boxes.between([1], [1.1]))
    assert not found.coefs.any() and 0 < found.error[0] < 1e-290
