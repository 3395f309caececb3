import numpy as np
import pytest
from reference import cases
from scipy.linalg import block_diag
from scipy.special import lambertw

import qpspec as qp
from qpspec import DelaySystem
from qpspec.functions.matrices.large import LargeDeterminant
from qpspec.kernel.roots.discs import Rectangle
from qpspec.kernel.roots.winding import count_roots
from qpspec.search.matrices.newton import newton


def assert_same(spectrum, expected, tol=1e-8):
    """``expected`` repeats multiple roots."""
    found, expected = np.repeat(spectrum.roots, spectrum.multiplicities), np.asarray(expected)
    assert len(found) == len(expected)
    near = np.abs(found[:, None] - expected) <= tol * (1 + np.abs(expected))
    assert (near.sum(axis=1) == spectrum.multiplicities.repeat(spectrum.multiplicities)).all() and near.any(0).all()


def proved(function, *arguments, **options):
    spectrum = function(*arguments, **options)
    assert spectrum.certified
    return spectrum


def unproved(function, *arguments, **options):
    with pytest.warns(qp.UncertifiedWarning, match="agrees with the determinant's winding"):
        spectrum = function(*arguments, **options)
    assert not spectrum.certified
    return spectrum


def dense(*matrices, seed=0):
    """The same dynamics in coordinates that hide all structure."""
    Q = np.linalg.qr(np.random.default_rng(seed).normal(size=matrices[0].shape))[0]
    return [Q @ matrix @ Q.T for matrix in matrices]


def lambert(a, b, line):
    """The roots of all ``s = a + b exp(-s)`` right of the line."""
    roots = (a + lambertw(b * np.exp(-a), np.arange(-200, 201)[:, None])).ravel()
    return roots[roots.real >= line]


def planted(n, seed=0):
    a, b = np.random.default_rng(seed).uniform([[-3], [0.3]], [[0.5], [2]], (2, n))
    b *= (-1) ** np.arange(n)
    return DelaySystem(dense(np.diag(a), np.diag(b)), [0, 1]), a, b


@pytest.mark.parametrize("case", cases("systems"), ids=lambda case: case["name"])
def test_reference_systems(case):
    spectrum = qp.roots(DelaySystem(case["A"], case["delays"]), right_of=case["right_of"])
    assert spectrum.certified
    assert_same(spectrum, [complex(x, y) for x, y, m in case["roots"] for _ in range(m)], 1e-12)


def test_dense_eight_states_with_two_delays_are_proved():
    A, delays = np.random.default_rng(3).normal(size=(3, 8, 8)), np.array([0, 0.7310585786300049, 2**0.5])
    spectrum = qp.roots(DelaySystem(A, delays), right_of=-1.8)
    assert spectrum.certified and len(spectrum) > 80
    for root in spectrum:
        assert np.linalg.cond(root * np.eye(8) - np.tensordot(np.exp(-root * delays), A, 1)) > 1e9


def test_large_triangular_system_is_proved():
    a = -np.arange(60) / 20
    system = DelaySystem([np.diag(a) + np.triu(np.ones((60, 60)), 1), -np.eye(60)], [0, 1])
    spectrum = qp.roots(system, right_of=-1)
    assert spectrum.certified
    assert_same(spectrum, lambert(a, -1, -1))


@pytest.mark.parametrize(("n", "line"), [(20, -3.3), (60, -1.5), (100, 0.3)])
def test_large_dense_systems_against_lambert_w(n, line):
    system, a, b = planted(n)
    assert_same(proved(qp.roots, system, right_of=line), lambert(a, b, line))


@pytest.mark.parametrize("region", [(-3, 1, 5, 30), (-3, -1, -25, -2), (-2, 0, -3, 9), (-3, 1, 0, 0)])
def test_large_system_in_a_region(region):
    system, a, b = planted(20)
    roots = lambert(a, b, region[0])
    inside = (roots.real <= region[1]) & (roots.imag >= region[2]) & (roots.imag <= region[3])
    assert_same(proved(qp.roots, system, region), roots[inside])


@pytest.mark.parametrize("count", [1, 7, 90])
def test_rightmost_roots_of_a_large_system(count):
    system, a, b = planted(20)
    spectrum = proved(qp.roots, system, count=count)
    assert count <= len(spectrum) <= count + 1
    assert_same(spectrum, lambert(a, b, spectrum.right_of))


def test_large_complex_system():
    a, b = np.linspace(-2, 0, 18) + 1j * np.linspace(-1, 4, 18), np.exp(1j * np.arange(18))
    system = DelaySystem(dense(np.diag(a), np.diag(b)), [0, 1])
    assert_same(proved(qp.roots, system, right_of=-2), lambert(a, b, -2))


def test_multiple_defective_and_close_roots_of_a_large_system():
    a = np.array([-1, -1, -1, -0.5, -0.5, 0, 1e-5, *np.linspace(-3, -2, 13)])
    jordan = np.zeros((20, 20))
    jordan[3, 4] = 1
    spectrum = unproved(qp.roots, DelaySystem(dense(np.diag(a) + jordan, -np.eye(20)), [0, 1]), right_of=-2.2)
    assert_same(spectrum, lambert(a, -1, -2.2), 5e-8)


def test_stiff_heat_equation():
    n = 64
    laplacian = (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)) * n**2 / 10
    a = -0.4 * n**2 * np.sin(np.arange(1, 8) * np.pi / (2 * n + 2)) ** 2
    spectrum = proved(qp.roots, DelaySystem([laplacian, -3 * np.eye(n)], [0, 1]), right_of=-1.5)
    assert_same(spectrum, lambert(a, -3, -1.5))


def test_large_neutral_descriptor_system_agrees_with_its_proved_parts():
    rng = np.random.default_rng(1)
    A, H = (
        rng.integers(-9, 10, (2, 6, 3, 3)) / 8 * [[[[1]]], [[[0.2]]]] - [[[[2]]], [[[0]]]] * np.eye(3),
        0.3 * np.eye(3),
    )
    E, H[2, 2] = np.diag([1.0, 2, 0]), 0
    parts = [DelaySystem(A[:, k], [0, 0.6], E=E, H=H, neutral_delays=1) for k in range(6)]
    left, right = rng.integers(-3, 4, (2, 18, 18))
    A0, A1, E, H = (left @ block_diag(*blocks) @ right for blocks in (A[0], A[1], [E] * 6, [H] * 6))
    whole = DelaySystem([A0.round(9), A1.round(9)], [0, 0.6], E=E, H=H.round(9), neutral_delays=1)
    for solve, query in ((proved, {"region": (-2, 1, 0, 12)}), (unproved, {"right_of": -1})):
        expected = np.concatenate([qp.roots(part, **query).roots for part in parts])
        assert_same(solve(qp.roots, whole, **query), expected)
    with pytest.raises(qp.InfiniteSpectrumError, match="chain"):
        qp.roots(whole, right_of=-1.3)


def test_large_system_without_delay():
    A = np.random.default_rng(0).normal(size=(40, 40))
    assert_same(proved(qp.roots, DelaySystem(A)), np.linalg.eigvals(A))


def test_a_missed_root_is_reported(monkeypatch):
    def forgetful(self, start, reach):
        result = newton(self, start, reach)
        return result if result and result[0].real < 0.5 else None

    monkeypatch.setattr("qpspec.search.matrices.dense_roots.newton", forgetful)
    a = np.array([1, *np.linspace(-1, -0.1, 17)])
    with pytest.warns(qp.UncertifiedWarning, match="17 of 18 counted roots were found"):
        qp.roots(DelaySystem(dense(np.diag(a), 0.01 * np.eye(18)), [0, 1]), right_of=-1.5)


def test_too_many_roots_are_refused():
    with pytest.raises(qp.LimitError, match="move the line"):
        qp.roots(planted(30)[0], right_of=-30)


def test_time_budget():
    with qp.time_budget(0), pytest.warns(qp.UncertifiedWarning, match="time budget"):
        qp.roots(planted(30)[0], right_of=-2)


def test_transmission_zeros_of_two_channels():
    # G = [[1, exp(-s)], [2, 1]] / (s + 1) loses rank where exp(-s) = 1/2, though no entry vanishes.
    system = DelaySystem(-np.eye(2), B=[[[1, 0], [2, 1]], [[0, 1], [0, 0]]], input_delays=[0, 1])
    spectrum = qp.zeros(system, (-5, 5, 0, 15))
    assert spectrum.certified
    assert_same(spectrum, np.log(2) + 2j * np.pi * np.arange(3))


def test_zeros_of_a_large_system_are_the_roots_of_its_inverse():
    inverse, a, b = planted(20)
    B, C = np.random.default_rng(1).normal(size=(2, 20, 2))
    system = DelaySystem([inverse.A[0] + B @ C.T, inverse.A[1]], [0, 1], B=B, C=C.T, D=np.eye(2))
    assert_same(proved(qp.zeros, system, right_of=-2), lambert(a, b, -2))
    with pytest.raises(qp.InputError, match="need a region"):
        qp.zeros(DelaySystem(inverse.A, [0, 1], B=B, C=C.T), right_of=-2)


@pytest.mark.parametrize("wide", [False, True])
def test_zeros_of_systems_that_are_not_square(wide):
    def system(C, delays):
        # The first two states are 1/d and s/d times the input. The third is seen but not reached, and is no zero.
        A = np.array([[[0, 1, 0], [-2, -3, 0], [0, 0, -7]], [[0, 0, 0], [-1, 0, 0], [0, 0, 0]]])
        if wide:
            return DelaySystem(A.swapaxes(1, 2), [0, 1], B=np.swapaxes(C, 1, 2), input_delays=delays, C=[0, 1, 0])
        return DelaySystem(A, [0, 1], B=[0, 1, 0], C=C, output_delays=delays)

    region = (-9, 9, -1, 8)
    shared = qp.zeros(system([[[4, 1, 0], [0, 0, 1]], [[0, 0, 0], [4, 1, 0]]], [0, 0.5]), region)
    assert shared.certified and shared.roots.tolist() == [-4]
    none = qp.zeros(system([[[4, 1, 0], [0, 0, 1]], [[0, 0, 0], [5, 1, 0]]], [0, 0.5]), region)
    assert len(none) == 0 and none.certified
    with pytest.warns(qp.UncertifiedWarning, match="not square"):
        hidden = qp.zeros(system([[[1, 0, 0], [0, 1, 1]], [[-1, 0, 0], [0, -1, 0]]], [0, 1]), region)
    assert_same(hidden, [0, 2j * np.pi])


def test_zeros_refused():
    with pytest.raises(qp.InputError, match="every point"):
        qp.zeros(DelaySystem(-np.eye(2), B=np.ones((2, 2))))
    with pytest.raises(qp.InputError, match="no inputs"):
        qp.zeros(DelaySystem(-1))


@pytest.mark.parametrize("left", [False, True])
def test_eigenvectors(left):
    A = np.random.default_rng(0).normal(size=(2, 4, 4))
    spectrum = qp.roots(system := DelaySystem(A, [0, 1]), count=10)
    vectors = qp.eigenvectors(system, spectrum, left=left)
    assert np.linalg.norm(vectors, axis=0) == pytest.approx(1)
    for root, v in zip(spectrum, vectors.T, strict=True):
        M = root * np.eye(4) - A[0] - A[1] * np.exp(-root)
        assert np.abs(v.conj() @ M if left else M @ v).max() < 1e-10


def test_eigenvectors_of_multiple_roots_and_of_other_points():
    twins, chain = (DelaySystem([[[0, c], [0, 0]], -np.eye(2)], [0, 1]) for c in (0, 1))
    assert abs(np.linalg.det(qp.eigenvectors(twins, qp.roots(twins, (-1, 0, 0, 2))))) == pytest.approx(1)
    assert qp.eigenvectors(chain, qp.roots(chain, (-1, 0, 0, 2))) == pytest.approx(np.array([[1, 1], [0, 0]]))
    assert qp.eigenvectors(DelaySystem([[0, 0], [1, -1]]), 1e-17) == pytest.approx(0.5**0.5 * np.ones(2))
    with pytest.raises(qp.InputError, match="not a root"):
        qp.eigenvectors(twins, 1j)
    with pytest.raises(qp.InputTypeError, match="needs a DelaySystem"):
        qp.eigenvectors("s + 1", -1)


@pytest.mark.parametrize("seed", range(1))
def test_winding_number_is_not_fooled_by_sides_thousands_of_periods_long(seed):
    rng = np.random.default_rng(seed)
    a, b = -np.array([1, 3, 2e3, 1e4]) * rng.uniform(1, 2, 4), rng.uniform(1, 2, 4) * [2, 3, 1.5e2, 1e3]
    function = LargeDeterminant(DelaySystem(dense(np.diag(a), np.diag(b)), [0, 1])._pencil)
    with np.errstate(all="ignore"):
        counts = count_roots(function.estimate, [Rectangle(-1, 3e4, -3e4, 3e4)], 1e-9)
    assert counts == [len(lambert(a[:2], b[:2], -1))]


def test_large_system_with_equations_and_variables_in_any_units():
    a, b = np.linspace(-2, 0, 20), np.linspace(-1, -0.3, 20)
    rows, columns = 10.0 ** np.random.default_rng(0).integers(-12, 13, (2, 20))
    E, *A = (rows[:, None] * M[:, ::-1] * columns for M in (np.eye(20), *dense(np.diag(a), np.diag(b))))
    assert_same(proved(qp.roots, DelaySystem(A, [0, 1], E=E), right_of=-1.5), lambert(a, b, -1.5))
