"""The compiled loops and the NumPy reference prove the same things about seeded, hard problems."""

import math
import os
import warnings

import numpy as np
import pytest

import qpspec as qp
from qpspec import exp, s
from qpspec.functions.kinds import family_modes_of, modes_of
from qpspec.kernel.roots.discs import Rectangle
from qpspec.studies.chart.points import solved_points

SEEDS = range(int(os.environ.get("QPSPEC_COMPARED_SEEDS", "24")))  # more for a longer comparison


def problem(seed):
    """A model's maker, so that the two paths share no cache, and its scale of frequencies."""
    rng = np.random.default_rng(seed)
    scale, kind = float(10.0 ** rng.integers(-6, 7)), seed % 6
    degree, count = int(rng.integers(1, 6)), int(rng.integers(2, 5))
    coefs, delays = rng.normal(size=(count, degree + 1)), np.r_[0, rng.uniform(0.05, 3, count - 1)]
    coefs[0] = np.poly(-rng.uniform(0.1, 3, degree))[::-1]
    coefs[1:, -1] *= 0.2 * (kind == 1)  # neutral
    small = 10 ** rng.uniform(-16, -2) * rng.choice([-1, 1])
    if kind == 2:  # a pair next to the axis
        coefs, delays = np.array([[0, 1], [math.pi / 2 + small, 0]]), np.array([0, 1])
    elif kind == 3:  # a root next to the origin
        coefs[1, 0] += small - coefs[:, 0].sum()
    elif kind == 4:  # nearly a double root
        coefs, delays = np.array([[0, 1], [1 / math.e + small, 0]]), np.array([0, 1])
    elif kind == 5:  # a faint delayed term, and so chains far to the left
        coefs[1:] *= small
    return lambda: qp.QuasiPolynomial(coefs / scale ** np.arange(coefs.shape[1]), delays / scale), scale


def on_both(reference, call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qp.UncertifiedWarning)
        warnings.simplefilter("ignore", qp.ModelWarning)
        ours = call()
        with reference():
            theirs = call()
    assert ours.certified >= theirs.certified
    return ours, theirs


@pytest.mark.parametrize("seed", SEEDS)
def test_spectra_agree(seed, reference):
    make, scale = problem(seed)
    bottom = [0, -30, 7, -40][seed // 6 % 4]
    region = np.array([-9, 2, bottom, bottom + 35]) * scale
    ours, theirs = on_both(reference, lambda: qp.roots(make(), region))
    assert theirs.certified and ours.multiplicities.sum() == theirs.multiplicities.sum()
    meets = np.abs(ours.roots[:, None] - theirs.roots) <= 1.001 * (ours.radii[:, None] + theirs.radii)
    assert (meets @ theirs.multiplicities == ours.multiplicities).all()
    assert ((ours.roots.imag == 0) == (meets @ (theirs.roots.imag == 0))).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_verdicts_and_abscissae_agree(seed, reference):
    make, scale = problem(seed)
    ours, theirs = on_both(reference, lambda: qp.stability(make(), scale * 0.1 * (seed % 5 == 0)))
    assert (ours.verdict, ours.unstable_roots) == (theirs.verdict, theirs.unstable_roots)
    if seed % 6 != 1:  # at the limit of a neutral chain it is slow
        ours, theirs = on_both(reference, lambda: qp.spectral_abscissa(make()))
        assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)


@pytest.mark.parametrize("seed", SEEDS)
def test_peak_gains_agree(seed, reference):
    rng = np.random.default_rng([seed, 1])
    make, scale = problem(seed + (seed % 6 == 1))
    damping, omega, tau, gain = 10 ** rng.uniform(-7, 0), *(10 ** rng.uniform(-1, 1.5, 2)), rng.uniform(-1, 1)
    band = [(0, math.inf), (0.3 * scale, 40 * scale)][seed % 2]

    def peak():
        z = s / scale
        G = (1 + gain * exp(-tau * z)) * (z + 0.5) / (z**2 + damping * z + omega**2)
        return qp.peak_gain(G / make() if seed % 5 else G, band, rtol=[1e-9, 1e-4, 1e-11][seed // 6 % 3])

    ours, theirs = on_both(reference, peak)
    assert max(ours.lower, theirs.lower) <= min(ours.upper, theirs.upper)


CHARTS = {
    "s^2 + 0.2*s + a - b*exp(-2*pi*s)": ((-1, 4), (-1, 1.5)),
    "a*s^2 + s + 1 + 2*exp(-b*s)": ((-0.5, 2), (0, 2.5)),
    "(s + a*exp(-s))^2*(s + b*exp(-0.5*s))*(s - 1)": ((0.5, 3), (1, 6)),
    "(s + 1)/((s + a)*(s + 1 + b*exp(-a*s)))": ((0.5, 3), (-2, 3)),
    "s*exp(-a*s) + sqrt(b)*exp(-s)": ((0, 1.25), (1, 6)),
    "1/(s + a) + 1/(s + b)": ((-1, 1.5), (-1, 1.5)),
    "s^3 + a*s^2 + b*s + 1": ((-1, 4), (0, 2.5)),
}


@pytest.mark.parametrize("text", CHARTS)
def test_charts_agree(text, reference):
    grid = {name: np.linspace(*ends, 6) for name, ends in zip("ab", CHARTS[text], strict=True)}
    rate = 0.1 * (len(text) % 2)

    def chart():
        family_modes_of.cache_clear()
        return qp.stability_chart(text, grid, abscissa=True, decay_rate=rate)

    ours, theirs = on_both(reference, chart)
    family_modes_of.cache_clear()
    assert (ours.verdicts == theirs.verdicts).all() and ours.reasons.keys() == theirs.reasons.keys()
    np.testing.assert_array_equal(ours.unstable_roots, theirs.unstable_roots)
    np.testing.assert_allclose(ours.abscissa, theirs.abscissa, rtol=0, atol=1e-9)


def test_the_loops_decide_the_common_case_themselves(loops):
    """Otherwise the comparisons above would be of the reference with itself."""
    for seed in (0, 2, 3, 5, 6, 8, 9, 11):
        make, scale = problem(seed)
        (function,) = modes_of(make()).factors
        box = Rectangle(-9 * scale, 2.1 * scale, -35 * scale, 35 * scale)
        roots = function.compiled.count(box, 1e-9 * scale, 1e5)
        assert roots >= 0 and function.compiled.locate(box, roots, 1e-10)[1] and function.compiled.abscissa(1e-10)
    modes = family_modes_of(qp.parse(next(iter(CHARTS))))
    with np.errstate(all="ignore"):
        solved = solved_points(modes, {"a": [1.5, 2, 3], "b": [-1, 0, 1]}, 0.0, True, True)
    assert not np.isnan(solved).any()


def test_a_double_root_is_handed_back(loops):
    h = qp.parse("s + exp(-s)/e")
    (function,) = modes_of(h).factors
    discs, are_all = function.compiled.locate(Rectangle(-4, 1, -10, 10), 4, 1e-10)
    assert not are_all and len(discs.radii) == 2
    assert qp.roots(h, (-4, 1, -10, 10)).multiplicities.tolist() == [2, 1, 1]
