"""The batched enclosures and counts behind a locus, against high precision and Lambert's W."""

import mpmath
import numpy as np
import pytest
from scipy.special import lambertw

import qpspec as qp
from qpspec.kernel.taylor import Discs
from qpspec.models.families.sums import sums_of
from qpspec.studies.family_form import parametric_form
from qpspec.studies.sampled_counts import sampled_counts
from qpspec.studies.sampled_roots import sampled_roots
from qpspec.studies.sampled_sums import parts_of, sampled_form, sampled_tables

KINDS = pytest.mark.parametrize("kind", ["form", "tables"])


@pytest.fixture(autouse=True)
def overflow_is_silent():
    with np.errstate(all="ignore"):
        yield


def sampled(kind, text, values):
    family = qp.parse(text)
    if kind == "tables":
        return sampled_tables([family(k=k)._modes.unit_rows for k in values.tolist()])
    (factor,) = sums_of(parametric_form(family).modes)
    return sampled_form(parts_of(factor), factor.is_real, "k", values)


@pytest.mark.parametrize("seed", range(3))
def test_enclosures_contain_the_precise_values(seed):
    rng, count = np.random.default_rng(seed), 80
    values = rng.uniform(0, 3, count)
    factor = sampled("form", "s^2 + 3 + 0.7*s*exp(-2.3*s) + (0.1*k^2*s + sin(k))*exp(-k*s)", values)
    centers = rng.normal(size=count) * 10.0 ** rng.uniform(-2, 2.5, count) + 1j * 10.0 ** rng.uniform(-2, 6, count)
    radii, advance = 10.0 ** rng.uniform(-13, 1, count), rng.choice([0, 2.3], count)
    vertical = rng.random(count) < 0.5
    coefs, error, exponent = factor.enclose(np.arange(count), Discs(centers, radii), radii * ~vertical, 3, advance)
    assert np.median(error / np.abs(coefs[0])) < 1e-9
    with mpmath.workdps(50):
        for i in range(count):
            k, t = mpmath.mpf(repr(float(values[i]))), (1j if vertical[i] else 1) * float(rng.choice([-1, 0.3, 1]))
            s = mpmath.mpc(centers[i]) + mpmath.mpf(radii[i]) * t
            h = s**2 + 3 + 7 * s * mpmath.exp(-23 * s / 10) / 10 + (k**2 * s / 10 + mpmath.sin(k)) * mpmath.exp(-k * s)
            scaled = h * mpmath.exp(float(advance[i]) * s) / mpmath.mpf(2) ** int(exponent[i])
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
    counts = sampled_counts(sampled(kind, f"s + {gain}*exp(-k*s)", values), boxes, halved, 10_000)
    np.testing.assert_array_equal(counts, expected)


@KINDS
def test_a_root_on_the_boundary_gives_no_count(kind):
    factor = sampled(kind, "s + k", np.array([1.0, 0.5]))
    assert sampled_counts(factor, np.array([[-1.0, 1, -1, 1]] * 2), np.ones(2, dtype=bool), 2).tolist() == [-1, 1]


@KINDS
def test_a_repeated_guess_does_not_make_up_for_a_missing_root(kind):
    z = lambertw(-2, np.arange(3))
    guesses = np.concatenate([z, z[:1] + 0.01, z[[0, 1, 1]] + [0, 0, 0.01]])
    factor, boxes = sampled(kind, "s + k*exp(-s)", np.array([2.0, 2.0])), np.array([[-5.0, 1, 1, 17]] * 2)
    complete, lacking = sampled_roots(factor, boxes, np.repeat([0, 1], [4, 3]), guesses)
    assert lacking is None
    np.testing.assert_allclose(complete.discs.centers, z, rtol=1e-13)
