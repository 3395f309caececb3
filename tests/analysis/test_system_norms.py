import math

import mpmath
import numpy as np
import pytest
from reference import cases
from scipy.linalg import block_diag

import qpspec as qp
from qpspec import DelaySystem
from qpspec.functions.matrices.gain import MatrixGain, rosenbrock_sum
from qpspec.functions.matrices.high_frequency import MatrixHighFrequency
from qpspec.kernel.subdivision import Boxes

NORMS = {case["name"]: case for case in cases("norms")}
TURN = np.array([[0.6, -0.8], [0.8, 0.6]])


def resonators(frequencies, damping, dense=False):
    """Channels ``w**2 exp(-s/2) / (s**2 + 2 damping w s + w**2)``, mixed by rotations, which keep singular values."""
    k, rng = len(frequencies), np.random.default_rng(0)
    A = block_diag(*([[0, w], [-w, -2 * z * w]] for w, z in zip(frequencies, damping, strict=True)))
    B, C = np.kron(np.diag(frequencies), [[0], [1]]), np.kron(np.eye(k), [1, 0])
    Q, U, V = (np.linalg.qr(rng.normal(size=(n, n)))[0] for n in (2 * k, k, k))
    Q = Q if dense else np.eye(2 * k)
    return DelaySystem(Q @ A @ Q.T, B=Q @ B @ U, input_delays=0.5, C=V @ C @ Q.T)


def resonance(z):
    return 1 / (2 * z * math.sqrt(1 - z * z))


def descriptor(delay, C):
    A = [[[-0.1, -1], [1, -1]], [[0, 0], [0, 0.25]], [[0, 0], [0, -0.5]]]
    return DelaySystem(A, [0, delay, 2], E=np.diag([1, 0]), B=[0, 1], C=C)


@pytest.mark.parametrize(("name", "delay"), [("neutral", 1), ("neutral_perturbed", 0.99)])
@pytest.mark.parametrize("strong", [False, True])
def test_reference_descriptor_system(name, delay, strong):
    expected = NORMS[name]["strong_norm" if strong else "norm"]
    norm = qp.hinf_norm(descriptor(delay, [-2, 1]), strong=strong)
    assert norm.certified and norm.lower <= expected <= norm.upper <= norm.lower * (1 + 1e-9)
    norm = qp.hinf_norm(descriptor(delay, np.outer([0.6, 0.8], [-2, 1])), strong=strong)
    assert norm.certified and norm.lower <= expected <= norm.upper
    assert norm.value == pytest.approx(expected, rel=1e-9)


def test_strong_norm_perturbs_only_the_systems_own_delays():
    # 1 / (1 - 0.75 z + 0.5 z**2) with the one delay in z; written as a transfer function, its strong norm is infinite.
    system = DelaySystem([-np.eye(2), [[0.75, -0.5], [1, 0]]], [0, 1], E=np.zeros((2, 2)), B=[1, 0], C=[1, 0])
    norm = qp.hinf_norm(system, strong=True)
    assert norm.certified and norm.value == pytest.approx(1 / (0.5 * math.sqrt(1 - 0.75**2 / 2)), rel=1e-9)


@pytest.mark.parametrize("inputs", [1, 2])
@pytest.mark.parametrize("pole", [0, 0.1])
def test_hidden_mode_makes_the_norm_infinite(inputs, pole):
    norm = qp.hinf_norm(DelaySystem(np.diag([-1, pole]), B=[[1] * inputs, [0] * inputs], C=[1, 0]))
    assert norm.certified and norm.value == math.inf and "stable" in norm.reason


def test_matrix_norm_is_proved():
    norm = qp.hinf_norm(resonators([1, 7, 40], [0.1, 0.01, 0.011]))
    assert norm.certified and norm.upper <= norm.lower * (1 + 1e-9)
    assert norm.value == pytest.approx(resonance(0.01), rel=1e-12)
    assert norm.lower <= resonance(0.01) <= norm.upper
    assert norm.frequency == pytest.approx(7 * math.sqrt(1 - 2e-4), rel=1e-6)


def test_matrix_norm_with_a_delayed_loop():
    # One channel is the reference's sensitivity function; the other stays below it.
    A = [[[-0.5, 0, 0], [-1, 0, 0], [0, 0, -1]], [[-0.4, 0.2, 0], [0, 0, 0], [0, 0, 0]]]
    B = [[[0, 0], [1, 0], [0, 1]], [[0.4, 0], [0, 0], [0, 0]]] @ TURN
    norm = qp.hinf_norm(
        DelaySystem(A, [0, 1], B=B, input_delays=[0, 1], C=[[-1, 0, 0], [0, 0, 1]], D=[TURN[0], [0, 0]])
    )
    assert norm.certified and norm.lower <= NORMS["pi_sensitivity"]["norm"] <= norm.upper


def test_a_narrow_peak_is_found():
    norm = qp.hinf_norm(resonators([1, 37.3], [0.1, 0.001]))
    assert norm.certified and norm.lower <= resonance(0.001) <= norm.upper


@pytest.mark.parametrize(
    "system",
    [
        DelaySystem(-np.eye(2), B=TURN, C=-2 * np.eye(2), D=TURN),
        qp.matrix([["0.6*(1 - s)/(1 + s)"], ["0.8*exp(-s)*(s^2 - s + 4)/(s^2 + s + 4)"]]),
        qp.matrix([["s/(s + 1)", "1/(s + 1)"], ["0.9/(s + 1)", "0.9*s/(s + 1)"]]),  # its strongest direction turns
        qp.matrix([["(s + 0.5)/(s + 1)", 0], [0, "0.4/(s + 1 + 0.5*exp(-s))"]]) * TURN,  # it rises to its limit
    ],
)
def test_a_flat_gain_is_proved(system):
    norm = qp.hinf_norm(system)
    assert norm.certified and norm.lower <= 1 <= norm.upper


def test_stacks_of_weighted_sensitivities_are_proved():
    s = qp.s
    L = qp.exp(-0.2 * s) / (s - 1) * (3 + 1 / s)
    weights = (0.1 * s + 1) / (s + 1e-4), 0.2 * (s + 1.1) / (0.001 * s + 1)
    value = L(1j * (omega := np.linspace(1e-3, 8, 400_000)))
    peak = np.hypot(
        *(np.abs(W(1j * omega) * top / (1 + value)) for W, top in zip(weights, (1, value), strict=True))
    ).max()
    for loop in (L, qp.append(L, L)):
        norm = qp.hinf_norm([[weights[0] * qp.feedback(1, loop)], [weights[1] * qp.feedback(loop)]])
        assert norm.certified and norm.value == pytest.approx(peak, rel=1e-8)


def test_a_neutral_matrix_near_its_limit_has_a_proved_norm():
    # It is (I + 0.9 TURN exp(-s))^-1 / (s + 1), whose eigenvectors are orthogonal.
    system = DelaySystem([-np.eye(2), -0.9 * TURN], [0, 1], H=0.9 * TURN, neutral_delays=1, B=np.eye(2))
    s = 1j * np.linspace(2, 2.4, 400_001)
    norm = qp.hinf_norm(system)
    assert norm.certified
    assert norm.value == pytest.approx(np.abs(1 / (1 + (0.54 - 0.72j) * np.exp(-s)) / (s + 1)).max(), rel=1e-9)


def test_a_stiff_rod_has_a_proved_norm():
    n = 40
    heat = (np.eye(n, k=1) - 2 * np.eye(n) + np.eye(n, k=-1)) * 123456.7
    slowest = np.sin(np.arange(1, n + 1) * np.pi / (n + 1)) * math.sqrt(2 / (n + 1))
    norm = qp.hinf_norm(DelaySystem([heat, np.eye(n)], [0, 1], B=slowest, C=slowest))
    assert norm.certified and norm.value == pytest.approx(1 / (4 * 123456.7 * math.sin(np.pi / (2 * n + 2)) ** 2 - 1))


def test_large_system_with_a_needle():
    damping = np.full(9, 0.05)
    damping[4] = 1e-6
    with pytest.warns(qp.UncertifiedWarning, match="could not be resolved"):
        norm = qp.hinf_norm(resonators(np.linspace(1, 60, 9), damping, dense=True))
    assert not norm.certified and norm.value == pytest.approx(resonance(1e-6), rel=1e-7)
    assert norm.upper < norm.lower * (1 + 1e-3)


def test_peak_gain_of_a_matrix():
    system = DelaySystem(np.diag([0, 1]), B=TURN)
    peak = qp.peak_gain(system, (0.1, 1))
    assert peak.certified and peak.lower <= 10 <= peak.upper and peak.frequency == 0.1
    assert qp.peak_gain(system, (0, 1)).lower == math.inf


@pytest.mark.parametrize("seed", range(8))
def test_enclosures_contain_the_gain_in_high_precision(seed):
    rng = np.random.default_rng(seed)
    A, H, B, C, D = (rng.normal(size=shape) for shape in [(2, 3, 3), (3, 3), (2, 3, 2), (2, 3), (2, 2)])
    A, H, E = A * [[[1]], [[0.1]]] - [3 * np.eye(3), np.zeros((3, 3))], H / 20, np.diag([1, 0.5, seed % 2])
    H[2] = 0
    system = DelaySystem(A, [0, 1.3], E=E, H=H, neutral_delays=0.7, B=B, input_delays=[0, 0.4], C=C, D=D)

    @mpmath.workdps(30)
    def gain(omega):
        a0, a1, h, e, b0, b1, c, d = (mpmath.matrix(m.astype(str).tolist()) for m in (*A, H, E, *B, C, D))
        s = mpmath.mpc(0, omega)
        M = s * (e + h * mpmath.exp(-s * 7 / 10)) - a0 - a1 * mpmath.exp(-s * 13 / 10)
        return max(mpmath.svd(c * M**-1 * (b0 + b1 * mpmath.exp(-s * 4 / 10)) + d, compute_uv=False))

    middles, radii = 10 ** rng.uniform(-1, 3, 6), 10 ** rng.uniform(-12, -0.5, 6)
    with np.errstate(all="ignore"):
        matrices = rosenbrock_sum(system)
        lower, upper = MatrixGain(matrices, (0, math.inf)).on(Boxes.between(middles - radii, middles + radii)).bounds()
        radius = MatrixHighFrequency(system, matrices, False, 0.1, 0).radius(30)
    assert np.isfinite(upper).all() and gain(radius) < 30
    for middle, width, low, high in zip(middles, radii, lower, upper, strict=True):
        assert low <= gain(middle) and max(gain(middle + t * width) for t in (-0.999, 0.3, 0.999)) <= high


def test_refusals():
    with pytest.raises(qp.InputError, match="no inputs"):
        qp.hinf_norm(DelaySystem(-1))
    with pytest.raises(qp.InputError, match="real"):
        qp.hinf_norm(DelaySystem(-1 + 1j, B=1))


def test_delays_that_cancel_only_nominally_leave_a_strong_norm():
    def system(row):  # exp(-s) exp(-2 s) - exp(-3 s)
        return DelaySystem(-1, E=0, B=[row], input_delays=1, C=1, output_delays=2, D=[-row], feedthrough_delays=3)

    norm = qp.hinf_norm(system(np.ones(1)), strong=True)
    assert norm.certified and norm.lower <= 2 <= norm.upper
    assert qp.hinf_norm(system(TURN[0])).upper == 0
    with pytest.warns(qp.UncertifiedWarning):
        norm = qp.hinf_norm(system(TURN[0]), strong=True)
    assert norm.value == pytest.approx(2) and norm.lower <= 2 <= norm.upper


def test_strong_norm_with_phases_that_depend_on_each_other():
    # z2 z3 / (1 + 0.5 z1) - 0.3 z4, in which only z1 and z2 z3 / z4 matter.
    delays = {"input_delays": 2, "output_delays": 3, "feedthrough_delays": 5}
    norm = qp.hinf_norm(DelaySystem([-1, -0.5], [0, 1], E=0, B=1, C=1, D=-0.3, **delays), strong=True)
    assert norm.certified and norm.lower <= 2.3 <= norm.upper


def test_matrix_norm_is_proved_in_any_units():
    plain, rows, columns = resonators([1, 7], [0.1, 0.05], dense=True), np.c_[[1e9, 1, 1e-7, 1e3]], [1e-8, 1, 1e11, 1e4]
    E, A = (rows * M * columns for M in (np.eye(4), plain.A[0]))
    norm = qp.hinf_norm(DelaySystem(A, E=E, B=rows * plain.B[0], C=plain.C[0] * columns))
    assert norm.certified and norm.value == pytest.approx(resonance(0.05), rel=1e-12)


@pytest.mark.parametrize("strong", [False, True])
def test_a_norm_beyond_the_doubles_is_not_certified(strong):
    with pytest.warns(qp.UncertifiedWarning):
        norm = qp.hinf_norm(DelaySystem(-1e-20, B=1e150, C=1e150), strong=strong)  # 1e320
    assert not norm.certified and norm.lower < norm.upper == math.inf
