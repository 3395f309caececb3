import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import qpspec as qp
from qpspec import DelaySystem, exp, s

POINTS = np.array([0.3 + 1j, -0.7 + 2.5j])


def full_system():
    rng = np.random.default_rng(0)
    A, H, B, C, D = (rng.normal(size=shape) for shape in [(2, 3, 3), (3, 3), (2, 3, 2), (4, 3), (2, 4, 2)])
    H[2] = 0
    return DelaySystem(
        A, [0, 0.3], E=np.diag([1, 2, 0]), H=H, neutral_delays=0.7, B=B, input_delays=[0, Fraction(1, 3)],
        C=C, output_delays=0.1, D=D, feedthrough_delays=[0.2, 0.2],
    )  # fmt: skip


def test_characteristic_and_transfer_function_are_exact():
    system = DelaySystem([[[0, 1], [-0.2, 0]], [[0, 0], [0, -0.1]]], [0, 0.1], B=[0, 3], input_delays=0.2, C=[1, 0])
    assert system.characteristic() == s**2 + 0.1 * s * exp(-0.1 * s) + 0.2
    assert system.transfer_function() == 3 * exp(-0.2 * s) / (s**2 + 0.1 * s * exp(-0.1 * s) + 0.2)


@pytest.mark.parametrize("seed", range(24))
def test_determinant_agrees_with_numpy(seed):
    rng = np.random.default_rng(seed)
    n, density = (3, 6, 11, 13)[seed % 4], (1, 0.3, 0.12)[seed % 3]
    A = rng.normal(size=(2, n, n)).round(3) * (rng.random((2, n, n)) < density)
    A = A + 1j * A[::-1] if seed % 4 < 2 and seed > 11 else A
    E = np.eye(n)[rng.permutation(n)]
    expected = [np.linalg.det(z * E - A[0] - A[1] * np.exp(-0.37 * z)) for z in POINTS]
    assert DelaySystem(A, [0, 0.37], E=E).characteristic()(POINTS) == pytest.approx(expected, rel=1e-9)


def test_triangular_structure_stays_in_factors():
    n = 120
    system = DelaySystem([np.triu(np.ones((n, n)), 1), -np.eye(n)], [0, 1])
    assert system.characteristic()._num.factors == ((s + exp(-s)) ** n)._num.factors


def test_every_term_has_its_sign_and_delay():
    system, z = full_system(), POINTS[0]
    M = z * (system.E + system.H[0] * np.exp(-0.7 * z)) - system.A[0] - system.A[1] * np.exp(-0.3 * z)
    G = system.C[0] * np.exp(-0.1 * z) @ np.linalg.solve(M, system.B[0] + system.B[1] * np.exp(-z / 3))
    G += system.D.sum(axis=0) * np.exp(-0.2 * z)
    assert system.characteristic_matrix(z) == pytest.approx(M)
    assert system(POINTS).shape == (2, 4, 2)
    assert system(z) == pytest.approx(G)
    assert np.array([[system.transfer_function(i, j)(z) for j in range(2)] for i in range(4)]) == pytest.approx(G)


def test_one_channel_evaluates_to_numbers_and_a_root_to_infinity():
    assert DelaySystem(-1, B=2)([0, -1, 1]).tolist() == [2, np.inf, 1]


def test_exact_arguments_and_pickles_lose_nothing():
    system = full_system()
    assert DelaySystem(**system.exact_arguments()) == system == pickle.loads(pickle.dumps(system))
    odd = DelaySystem([[Fraction(1, 3), Decimal("0.12345678901234567890123")], [2**60 + 1, np.float32(0.1)]])
    expected = [[Fraction(1, 3), Fraction("0.12345678901234567890123")], [2**60 + 1, Fraction(1, 10)]]
    assert odd.exact_arguments()["A"] == [expected]
    assert odd != DelaySystem(odd.A[0])


def test_ways_to_write_the_same_system():
    A = np.array([[0.0, 1], [-2, -3]])
    system = DelaySystem([A], [0], B=[[[0], [1]]], C=[[1, 0]])
    assert DelaySystem(A, B=[0, 1], C=[1, 0], D=0) == system
    assert DelaySystem(sparse.csr_matrix(A), np.array([[0]]), B=np.array([0, 1]), C=(1, 0)) == system
    assert DelaySystem([-1, 0.5], [0, 2]).characteristic() == s + 1 - 0.5 * exp(-2 * s)
    A[0, 0] = 9
    assert system.A[0, 0, 0] == 0 and not system.A.flags.writeable


def test_repr():
    assert repr(DelaySystem([-1, 0.5], [0, 2])) == "DelaySystem(1 state, delays 2)"
    assert "3 states, 2 inputs, 4 outputs, descriptor, neutral" in repr(full_system())


ROTATION = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"A": [[1, 2, 3], [4, 5, 6]]}, "A is 2 by 3"),
        ({"A": [np.eye(2), np.eye(3)], "delays": [0, 1]}, "mismatched shapes"),
        ({"A": [np.eye(2)] * 2}, "delays must give"),
        ({"A": np.eye(2), "delays": [0, 1]}, "A is one matrix but delays has 2"),
        ({"A": 1, "delays": -1}, "negative"),
        ({"A": [[np.nan]]}, "NaN"),
        ({"A": []}, "empty"),
        ({"A": "s"}, "must hold numbers"),
        ({"A": [[1, None], [1, 1]]}, "must hold numbers"),
        ({"A": 1e200}, "limit"),
        ({"A": np.eye(2), "B": [1, 2, 3]}, "B is 3 by 1 but must be 2 by 1"),
        ({"A": np.eye(2), "B": np.eye(2), "input_delays": [0, 1]}, "B is one matrix"),
        ({"A": 1, "D": 1}, "without B"),
        ({"A": 1, "input_delays": 1}, "without B"),
        ({"A": 1, "H": 0.5}, "positive neutral_delays"),
        ({"A": np.eye(2), "E": [[0, 1], [0, 0]]}, "not of index one"),
        ({"A": np.eye(2), "E": np.diag([1, 0]), "H": np.eye(2), "neutral_delays": 1}, "advanced"),
        ({"A": np.eye(2), "E": ROTATION @ np.diag([1, 0]) @ ROTATION}, "within rounding"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(qp.QpspecError, match=message):
        DelaySystem(**arguments)


def test_bad_channel():
    with pytest.raises(qp.InputError, match="input must be below 2"):
        full_system().transfer_function(0, 2)
