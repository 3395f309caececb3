import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import brentq, minimize_scalar
from scipy.special import lambertw

import qpspec as qp
from qpspec import DelaySystem
from qpspec.functions.neutral.polydisc import Polydisc

TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def neutral(H, delays):
    """Its roots are -1 and those of the difference operator."""
    H = np.array(H, dtype=float)
    return DelaySystem([-np.eye(H.shape[1]), *-H], [0, *delays], H=H, neutral_delays=delays)


def dense(*matrices):
    Q = np.linalg.qr(np.random.default_rng(0).normal(size=matrices[0].shape))[0]
    return [Q @ matrix @ Q.T for matrix in matrices]


def strong_abscissa(H, delays):
    def excess(x):
        def radius(angle):
            pair = H[0] * np.exp(-x * delays[0]) + H[1] * np.exp(-x * delays[1] + 1j * np.reshape(angle, (-1, 1, 1)))
            return np.abs(np.linalg.eigvals(pair)).max(axis=1)

        angles = np.linspace(0, math.pi, 400)
        best = angles[radius(angles).argmax()]
        found = minimize_scalar(lambda a: -radius(a)[0], bounds=(best - 0.01, best + 0.01), options={"xatol": 1e-9})
        return -found.fun - 1

    return brentq(excess, -3, 3, xtol=1e-13)


def test_hidden_unstable_mode_counts():
    system = DelaySystem([np.diag([-1, 0.5]), np.diag([-0.5, 0])], [0, 1], B=[1, 0], C=[1, 0])
    result = qp.stability(system)
    assert (result.verdict, result.unstable_roots, result.certified, result.witness) == ("unstable", 1, True, 0.5)


def test_single_neutral_delay_is_strongly_stable_whatever_the_expanded_determinant():
    system = neutral([0.9 * TURN], [1])  # 1 + 1.08 z + 0.81 z**2
    assert qp.stability(system)
    assert qp.spectral_abscissa(system, strong=True).value == pytest.approx(math.log(0.9))
    assert qp.stability(system, decay_rate=0.11).unstable_roots == math.inf
    assert qp.stability(system.characteristic()).verdict == "unstable"


def test_fragile_system():
    system = neutral([[[-0.75]], [[0.5]]], [1, 2])
    result = qp.stability(system)
    assert (result.verdict, result.unstable_roots, result.certified) == ("unstable", 0, True)
    assert "small change of the delays" in result.reason
    assert qp.stability(system, strong=False)
    assert qp.spectral_abscissa(system).value == pytest.approx(-math.log(2) / 2)
    assert qp.spectral_abscissa(system, strong=True).value == pytest.approx(0.1616004580592292)


def test_algebraic_loop_of_a_descriptor_system_is_a_difference_operator():
    def system(gain):
        return DelaySystem([-np.eye(2), np.diag([0, 0.75]), np.diag([0, -gain])], [0, 1, 2], E=np.diag([1, 0]))

    assert [qp.stability(system(gain)).verdict for gain in (0.2, 0.25, 0.3)] == ["stable", "marginal", "unstable"]


@pytest.mark.parametrize("seed", range(6))
def test_two_neutral_delays_against_the_spectral_radius(seed):
    delays, n = [1, (2, math.sqrt(2))[seed % 2]], 2 + seed // 2
    H = np.random.default_rng(seed).normal(size=(2, n, n)).round(2) / 4
    expected = strong_abscissa(H, delays)
    system = neutral(H, delays)
    abscissa = qp.spectral_abscissa(system, strong=True)
    assert abscissa.certified and expected - 1e-8 < abscissa.lower <= expected + 1e-12
    assert abscissa.upper >= expected - 1e-12 and abscissa.value == pytest.approx(expected, abs=1e-9)
    for shift, verdict in ((0.02, "stable"), (-1e-6, "unstable")):
        result = qp.stability(system, decay_rate=-(expected + shift))
        assert (result.verdict, result.certified) == (verdict, True)


@pytest.mark.parametrize(
    ("gain", "verdict", "count"), [(1.5, "stable", 0), (math.pi / 2, "marginal", 0), (2, "unstable", 2)]
)
def test_large_system(gain, verdict, count):
    system = DelaySystem(dense(-np.diag([gain, *np.linspace(0.3, 1.4, 29)])), [1])
    result, abscissa = qp.stability(system), qp.spectral_abscissa(system)
    assert (result.verdict, result.unstable_roots, result.certified) == (verdict, count, True)
    assert abscissa.certified and abscissa.upper < abscissa.lower + 1e-10
    assert abscissa.value == pytest.approx(lambertw(-gain).real, abs=1e-13)


@pytest.mark.parametrize(
    ("H", "verdict"), [([0.8 * TURN], "stable"), ([1.1 * TURN], "unstable"), ([0.6 * TURN, 0.5 * TURN.T], "unstable")]
)
def test_large_neutral_system(H, verdict):
    H = dense(*(block_diag(block, np.diag(np.linspace(0, 0.2, 18))) for block in H))
    result = qp.stability(neutral(H, [1, 2][: len(H)]))
    assert (result.verdict, result.certified) == (verdict, True)


@pytest.mark.parametrize("x", [-0.2, -0.1, 0, 0.5])
def test_polydisc_bounds_on_a_product_with_known_least_modulus(x):
    # (1 + 0.9 z)(1 - 0.6 w - 0.1 z w), whose least modulus over the phase of w is explicit.
    terms = {(0, 0): 10000, (1, 0): 9000, (0, 1): -6000, (1, 1): -6400, (2, 1): -900}
    polydisc = Polydisc({powers: Fraction(c, 10000) for powers, c in terms.items()}, np.array([1, 0.5]))
    z = np.exp(-x + 1j * np.linspace(0, math.pi, 500))
    least = (np.abs(1 + 0.9 * z) * (1 - np.abs(0.6 + 0.1 * z) * np.exp(-x / 2))).min()
    has_zero = x < math.log(0.9)
    assert polydisc.has_zero(x, np.array([1.0, 2.0])) == has_zero
    with np.errstate(all="ignore"):
        assert polydisc.floor(x) == 0 if has_zero else 0.05 * least < polydisc.floor(x) <= least


def test_strong_abscissa_with_bounds_far_apart_is_not_certified(monkeypatch):
    monkeypatch.setattr("qpspec.functions.neutral.polydisc._MOST_TERMS_EVALUATED", 0)
    H = [0.6 * TURN, 0.3 * TURN.T]
    with pytest.warns(qp.UncertifiedWarning, match="difference operator"):
        abscissa = qp.spectral_abscissa(neutral(H, [1, 2]), strong=True)
    assert not abscissa.certified
    assert abscissa.lower <= -math.log((math.sqrt(1.56) - 0.6) / 0.6) <= abscissa.upper  # 0.6 r + 0.3 r**2 = 1
