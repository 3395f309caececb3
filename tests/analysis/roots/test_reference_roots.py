from fractions import Fraction

import numpy as np
import pytest
from reference import cases

import qpspec as qp


@pytest.mark.parametrize("case", cases("roots"), ids=lambda case: case["name"])
def test_reference_case_is_complete_and_certified(case):
    spectrum = qp.roots(qp.QuasiPolynomial(case["coefs"], case["delays"]), case["region"])
    assert spectrum.certified
    assert len(spectrum) == len(case["roots"])
    for real, imag, multiplicity in case["roots"]:
        root = complex(real, imag)
        i = np.abs(spectrum.roots - root).argmin()
        # The reference is itself rounded to a double.
        assert abs(spectrum.roots[i] - root) <= spectrum.radii[i] + 2.0**-52 * abs(root)
        assert spectrum.multiplicities[i] == multiplicity
        assert (spectrum.roots[i].imag == 0) == (imag == 0)
    assert (spectrum.radii <= 1e-10 * np.abs(spectrum.roots)).all()
    assert (np.diff(spectrum.roots.real) <= 0).all()


def test_descending_order_reads_matlab_tables():
    matlab = qp.QuasiPolynomial([[1, 0], [0, 1]], [0, 1], order="descending")
    assert matlab.exact_terms == ((0, (0, 1)), (1, (Fraction(1),)))
