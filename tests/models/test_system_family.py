"""Systems with parameters, and sparse ones."""

import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import sympy

import qpspec as qp
from qpspec import DelaySystem

DATA = Path(__file__).parents[1] / "data"
A0 = [[-1, 13.5, -1], [-3, -1, -2], [-2, -1, -4]]
A1 = [[-5.9, 7.1, -70.3], [2, -1, 5], [2, 0, 6]]


def oscillator(w="w", k="k", m="m", tau="tau"):
    A = [[[0, 1], [f"-({w})^2", f"-0.6*({w})"]], [[0, 0], [f"(1 - ({k}))/({m})", 0]]]
    return DelaySystem(A, [0, tau], B=[0, f"1/({m})"], C=[1, 0])


def test_binding_is_exact_in_any_order():
    family = oscillator()
    assert isinstance(family, qp.Family) and family.parameters == ("w", "k", "m", "tau")
    A = [[[0, 1], [-4, -1.2]], [[0, 0], [Fraction(-1, 3), 0]]]
    expected = DelaySystem(A, [0, 0.5], B=[0, Fraction(1, 3)], C=[1, 0])
    assert family(w=2, k=2, m=3, tau=0.5) == family(m=3, tau="k/4")(w=2)(k=2) == oscillator(2, 2, 3, "1/2") == expected


def test_entries_may_be_sympy_expressions():
    k = sympy.Symbol("k")
    assert DelaySystem(sympy.Matrix([[0, 1], [-k, -2 * k]])) == DelaySystem([[0, 1], ["-k", "-2*k"]])


def test_a_family_is_stored_without_loss():
    family = oscillator()
    assert pickle.loads(pickle.dumps(family)) == qp.from_document(qp.to_document(family)) == family
    assert DelaySystem(**family.exact_arguments()) == qp.load(DATA / "system_family.json") == family != oscillator(w=1)
    assert repr(family) == "Family(DelaySystem(2 states, 1 input, 1 output, delays tau) of w, k, m, tau)"


@pytest.mark.parametrize("seed", range(6))
def test_the_scalar_families_agree_with_numpy(seed):
    rng = np.random.default_rng(seed)
    choices = np.array([0, 0, 1, -2, 0.5, "a", "1 - a", "a*b", "2/b", "sqrt(b)"], dtype=object)
    A, H, B, C = (rng.choice(choices, shape) for shape in ((3, 3, 3), (3, 3), (3, 1), (1, 3)))
    family = DelaySystem(A, [0, "tau", 0.3], H=H, neutral_delays="2*tau", B=B, C=C, D="a + b")
    point, s = {"a": 0.7, "b": 1.3, "tau": 0.4}, 0.2 + 1.1j
    system = family(**point)
    for scalar, value in (
        (family.characteristic(), np.linalg.det(system.characteristic_matrix(s))),
        (family.transfer_function(), system(s)),
    ):
        assert scalar(**{name: point[name] for name in scalar.parameters})(s) == pytest.approx(value, rel=1e-11)


def test_a_narrow_gap_between_stable_intervals_is_proved():
    found = qp.stable_intervals(DelaySystem([A0, A1], [0, qp.parameter("tau")]), {"tau": (0, 10)})
    assert found.certified
    assert np.ravel(list(found)) == pytest.approx([0, 0.162346, 0.185906, 0.221985], abs=1e-6)


def test_a_delay_that_the_determinant_loses_must_not_be_negative():
    family = DelaySystem(-1, B=1, input_delays="tau")
    assert qp.robust_stability(family, {"tau": (0, 1)})
    with pytest.raises(qp.InputError, match="negative"):
        qp.robust_stability(family, {"tau": (-1, 2)})


def test_a_neutral_delay_of_zero_joins_the_mass():
    assert DelaySystem(-1, H=0.5, neutral_delays="h")(h=0).characteristic() == 1.5 * qp.s + 1


@pytest.mark.parametrize(
    ("values", "message"),
    [({"m": 0}, "division"), ({"tau": -1}, "negative"), ({"k": "1/s"}, "depend on s"), ({"q": 1}, "no parameter")],
)
def test_bad_values(values, message):
    with pytest.raises(qp.InputError, match=message):
        oscillator()(**values)


def test_a_subclass_keeps_its_own_constructor():
    class Lag(DelaySystem):
        def __init__(self, time):
            super().__init__(-1 / time, B=1 / time)

    assert Lag(2)(0) == 1


def test_sparse_matrices_stay_sparse():
    n = 3000
    heat = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    system = DelaySystem([heat, -sp.eye_array(n)], [0, "tau"], B=sp.eye_array(n, 1), C=sp.eye_array(1, n))(tau=1)
    assert sp.issparse(system.A[0]) and sp.issparse(system.E) and system.A[1].nnz == n
    # The continued fraction g = 1/(a - g) of an endless rod.
    a = 1j + 2 + np.exp(-1j)
    assert system(1j) == pytest.approx((a - np.sqrt(a * a - 4)) / 2)
    assert pickle.loads(pickle.dumps(system)) == qp.from_document(qp.to_document(system)) == system
    with pytest.raises(qp.LimitError, match="dense"):
        system.characteristic()


def test_small_sparse_systems_equal_their_dense_twins():
    sparse = DelaySystem([sp.csr_matrix(A0), A1], [0, 1], B=sp.csr_array(np.float32([[0.1], [0], [0]])))
    assert sparse == DelaySystem([A0, A1], [0, 1], B=[0.1, 0, 0]) == qp.load(DATA / "sparse_system.json")
    assert sparse.A.shape == (2, 3, 3)


def test_unpickled_matrices_are_read_only():
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(DelaySystem(A0))).A[0, 0, 0] = 1
