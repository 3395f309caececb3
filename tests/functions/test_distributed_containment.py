"""The models of distributed delays, and of functions with a root divided out, hold the values at 60 digits."""

import mpmath
import numpy as np
import pytest

import qpspec as qp
from qpspec.functions.kinds import modes_of
from qpspec.functions.known_roots import ignoring
from qpspec.functions.quasipolynomial.product import ProductFunction
from qpspec.kernel.taylor import Cells

mp = mpmath.mp.clone()
mp.dps = 60


def moment(k, x):
    return mp.hyp1f1(k + 1, k + 2, x) / (k + 1)


def wave(z):
    return sum(8 * moment(2, 2 * (rate - z)) for rate in (3j, -3j)) / 2


CASES = {
    "hold(0.1)": (lambda z: moment(0, -z / 10), [0]),
    "s + 1 + 2*distributed(exp(t), 0, 1)": (lambda z: z + 1 + 2 * moment(0, 1 - z), [1]),
    "distributed(t^2*cos(3*t), 0, 2)": (wave, [3j, -3j]),
    "distributed(t^9, 0, 1) - 0.1": (lambda z: moment(9, -z) - mp.mpf(1) / 10, [0]),
    "hold(0.001)^2 - hold(10)*exp(-s)": (lambda z: moment(0, -z / 1000) ** 2 - moment(0, -10 * z) * mp.exp(-z), [0]),
}


def assert_contains(function, exact, anchors, precise, count=60):
    random = np.random.default_rng(5)
    turn = np.exp(2j * np.pi * random.random((2, count)))
    centers = random.choice(anchors, count) + turn[0] * 10.0 ** random.uniform(-12, 2.5, count) * (np.arange(count) > 3)
    radii = 10.0 ** random.uniform(-18, 0.7, count)
    on_line = np.tile(centers.real, (2, 1))
    for order, sides, t in ((1, None, turn[1]), (5, None, turn[1]), (3, on_line, 1j * np.sign(turn[1].real))):
        with np.errstate(all="ignore"):
            f = function.enclose(Cells(centers, radii, sides, precise=precise), order)
        assert np.isfinite(f.error).mean() > 0.8
        for i in np.flatnonzero(np.isfinite(f.error)):
            point = mp.mpc(t[i]) * (1 - mp.mpf(2) ** -50)
            value = exact(mp.mpc(centers[i]) + radii[i] * point) / mp.mpf(2) ** int(f.exponent[i])
            assert abs(value - mp.polyval([mp.mpc(c) for c in f.coefs[::-1, i]], point)) <= f.error[i]
    return f, radii


@pytest.mark.parametrize("precise", [False, True])
@pytest.mark.parametrize("text", CASES)
def test_quotients(text, precise):
    f, radii = assert_contains(ProductFunction(qp.parse(text)._num), *CASES[text], precise)
    assert np.median((f.error / (np.abs(f.coefs[0]) + f.error))[radii < 1e-8]) < 1e-6


@pytest.mark.parametrize("scale", [10**17, 10**8])
def test_a_root_divided_out(scale):
    def exact(z):
        return scale * (z + 1 - mp.exp(-z)) + 1

    root = mp.findroot(lambda z: exact(z) / scale, 0)
    with np.errstate(all="ignore"):
        (function,) = ignoring(modes_of(qp.parse(f"{scale}*(s + 1 - exp(-s)) + 1")), [0j]).factors
    assert_contains(function, lambda z: exact(z) / (z - root), [0], False)
