"""The batched enclosures and counts behind a locus, against high precision and Lambert's W."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.special import lambertw

import qpspec as qp
from qpspec.functions.kinds import family_modes_of
from qpspec.functions.parametric.batch import Batch
from qpspec.kernel.roots.winding import count_roots
from qpspec.kernel.taylor import Cells
from qpspec.search.roots.batches import batch_roots

KINDS = pytest.mark.parametrize("kind", ["form", "tables"])


@pytest.fixture(autouse=True)
def overflow_is_silent():
    with np.errstate(all="ignore"):
        yield


def batch(kind, text, values):
    family = qp.parse(text)
    if kind == "tables":
        return Batch.of_expansions([family(k=k)._modes.unit_rows for k in values.tolist()])
    (factor,) = family_modes_of(family).factors
    return factor.batch("k", values)


@pytest.mark.parametrize("seed", range(3))
def test_enclosures_contain_the_precise_values(seed):
    rng, count = np.random.default_rng(seed), 80
    values = rng.uniform(0, 3, count)
    factor = batch("form", "s^2 + 3 + 0.7*s*exp(-2.3*s) + (0.1*k^2*s + sin(k))*exp(-k*s)", values)
    centers = rng.normal(size=count) * 10.0 ** rng.uniform(-2, 2.5, count) + 1j * 10.0 ** rng.uniform(-2, 6, count)
    radii = 10.0 ** rng.uniform(-13, 1, count)
    vertical = rng.random(count) < 0.5
    real_parts = centers.real + np.outer([-2, 2], radii * ~vertical)
    coefs, error, exponent, _, rate = factor.enclose(
        Cells(centers, radii, real_parts, members=np.arange(count), turning=True), 3
    )[:5]
    assert rate.any()
    assert np.median(error / np.abs(coefs[0])) < 1e-9
    with mpmath.workdps(50):
        for i in range(count):
            k, t = mpmath.mpf(repr(float(values[i]))), (1j if vertical[i] else 1) * float(rng.choice([-1, 0.3, 1]))
            s = mpmath.mpc(centers[i]) + mpmath.mpf(radii[i]) * t
            h = s**2 + 3 + 7 * s * mpmath.exp(-23 * s / 10) / 10 + (k**2 * s / 10 + mpmath.sin(k)) * mpmath.exp(-k * s)
            scaled = h * mpmath.exp(-mpmath.mpf(rate[i]) * t) / mpmath.mpf(2) ** int(exponent[i])
            assert abs(scaled - sum(mpmath.mpc(c) * mpmath.mpc(t) ** n for n, c in enumerate(coefs[:, i]))) <= error[i]


@KINDS
@pytest.mark.parametrize("gain", [2, 1 + 2j])
def test_counts(kind, gain):
    rng, count = np.random.default_rng(0), 60
    values = rng.uniform(0.01, 3, count)
    boxes = np.sort(rng.uniform(-1, 1, (count, 2, 2)) * [[8], [300]], axis=-1).reshape(count, 4)
    halved = (rng.random(count) < 0.5) & (gain == 2)
    boxes[halved, 2:] = np.abs(boxes[halved, 2:3]) * [-1, 1]
    z = lambertw(-gain * values, np.arange(-160, 160)[:, None]) / values
    left, right, bottom, top = boxes.T
    expected = ((left < z.real) & (z.real < right) & (bottom < z.imag) & (z.imag < top)).sum(axis=0)
    counts = count_roots(batch(kind, f"s + {gain}*exp(-k*s)", values), boxes.tolist(), 1e-7)
    np.testing.assert_array_equal(counts, expected)


@KINDS
def test_a_root_on_the_boundary_gives_no_count(kind):
    factor = batch(kind, "s + k", np.array([1.0, 0.5]))
    assert count_roots(factor, [[-1.0, 1, -1, 1]] * 2, 1e-7) == [None, 1]


@KINDS
def test_a_repeated_guess_does_not_make_up_for_a_missing_root(kind):
    z = lambertw(-2, np.arange(3))
    guesses = np.concatenate([z, z[:1] + 0.01, z[[0, 1, 1]] + [0, 0, 0.01]])
    factor, boxes = batch(kind, "s + k*exp(-s)", np.array([2.0, 2.0])), np.array([[-5.0, 1, 1, 17]] * 2)
    complete, lacking = batch_roots(factor, boxes, np.repeat([0, 1], [4, 3]), guesses, 1e-10)
    assert lacking is None
    np.testing.assert_allclose(complete.discs.centers, z, rtol=1e-13)


def test_the_weights_of_an_expansion_hold_its_exact_coefficients():
    rows = ((Fraction(0), (Fraction(1, 3), 1)),)
    ((_, (term, _)),) = Batch.of_expansions([rows])._rows
    weight = term.weight.model
    assert abs(Fraction(weight.coefs[0, 0]) - Fraction(1, 3)) <= weight.error[0]
