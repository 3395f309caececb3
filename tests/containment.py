"""Ball arithmetic to judge bounds with, and a mathematical library as bad as the manual allows."""

import math
from fractions import Fraction
from itertools import cycle

import numpy as np
import pytest
from flint import acb, arb, ctx, fmpq

from qpspec.kernel.protocol import Function
from qpspec.kernel.taylor import Drift, Taylor

ULP = 2.0**-52
_WAVES = ("exp", "sin", "cos")  # of a complex number, each is a product of two real functions


@pytest.fixture(autouse=True)
def exactly():
    """Balls that resolve an underflow beside 1, and the silence in which the kernel is called."""
    with ctx.workprec(1400), np.errstate(all="ignore"):
        yield


@pytest.fixture(params=[(), (-1,), (1,), (1, -1)], ids=["true", "low", "high", "by turns"])
def library(request, monkeypatch):
    """The library as it is, and with every function off by nearly all that its own error leaves of the allowance."""

    def spoil(module, name, only_complex=False):
        function, sides, ulps = getattr(module, name), cycle(request.param), 2.5 if only_complex else 3

        def spoiled(x, *more, **keywords):
            value = function(x, *more, **keywords)
            if (is_complex := np.iscomplexobj(x)) or not only_complex:
                value += np.nan_to_num(value * (next(sides) * (6.5 if is_complex and name in _WAVES else ulps) * ULP))
            return value if module is np else float(value)

        monkeypatch.setattr(module, name, spoiled)

    if request.param:
        for name in ("exp", "exp2", "expm1", "log", "sin", "cos", "cosh", "arcsin", "arccos", "angle"):
            spoil(np, name)
        for name in ("exp", "log", "log2", "sin", "cos"):
            spoil(math, name)
        spoil(np, "abs", only_complex=True)


def ball(value):
    """The double itself, not its decimal; or an exact number."""
    if isinstance(value, acb | arb):
        return acb(value)
    if isinstance(value, float | complex):
        return acb(complex(value))
    return acb(*(arb(fmpq(*Fraction(part).as_integer_ratio())) for part in (value.real, value.imag)))


def real(value):
    return ball(value).real


def polynomial(coefs, t):
    value = acb(0)
    for coef in coefs[::-1]:
        value = value * t + ball(coef)
    return value


def complexes(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def exact_model(coefs, slopes=None, exponent=0.0):
    """A model without errors."""
    count = coefs.shape[1]
    drift = None if slopes is None else Drift(slopes, np.zeros((len(slopes) + 1, count)))
    return Taylor(coefs, np.zeros(count), exponent, drift)


def unit(f, i):
    return arb(2) ** int(np.broadcast_to(f.exponent, f.error.shape)[i])


def linear_part(f, i, u):
    return sum((ball(slope) * own for slope, own in zip(f.drift.slopes[:, i], u, strict=True)), acb(0))


def member(f, i, t, u, side=1):
    """A function that ``f`` encloses, with all its errors at their worst on one ``side``."""
    value = polynomial(f.coefs[:, i], t) + side * real(f.error[i])
    if f.drift:
        value += linear_part(f, i, u) + side * real(f.drift.errors[1:, i].sum()) * abs(u[0])
    return value * unit(f, i)


def assert_encloses(f, function, ts=(1, -1), us=((1, 1), (-1, -1)), lumped=False):
    """``function(i, t, u)`` lies within the model on each cell i, which must have a finite error.

    Unless it was ``lumped``, the errors of a drift alone bound how the parameters change the function.
    """
    for i, t in ((i, ball(t)) for i in range(len(f.error)) for t in ts):
        scale = unit(f, i) * (1 if f.rate is None else (ball(f.rate[i]) * t).exp())
        value, error = polynomial(f.coefs[:, i], t), real(f.error[i])
        assert error.is_finite()
        if not f.drift:
            assert abs(function(i, t, us[0]) / scale - value) <= error, (i, t)
            continue
        errors = sum(map(real, f.drift.errors[:, i]))
        middle = function(i, t, (0,) * len(us[0])) / scale
        assert abs(middle - value) <= error + errors, (i, t)
        for u in us:
            rest = function(i, t, u) / scale - linear_part(f, i, u)
            assert abs(rest - value) <= error + errors, (i, t, u)
            assert lumped or abs(rest - middle) <= 2 * errors, (i, t, u)


class Given(Function):
    """A function whose model is ``enclose(cells)``, so that no error of an enclosure hides that of a proof."""

    def __init__(self, enclose):
        self._enclose = enclose

    def enclose(self, cells, order):
        return self._enclose(cells)
