"""The search's estimates against the proved analyses, and its gradients against differences."""

import numpy as np
import pytest

import qpspec as qp
from qpspec.functions.tunable.system import tunable_system
from qpspec.search.tuning.loops import SystemLoop

MIXED = qp.DelaySystem(
    [[[-2, "a"], [-1.5, -0.8]], [[0.3, "-a*b"], [0.5, 0.2]]],
    [0, "tau"],
    B=[[1, "b"], [0, 1]],
    input_delays=["tau/2"],
    C=[[1, 0], ["exp(a)", 1]],
)
NEUTRAL = qp.DelaySystem(
    [[-1, 0], [1, -2]],
    H=[[["a/2", 0.1], [-0.2, "b/3"]], [[0.1, "b"], [0, -0.2]]],
    neutral_delays=[1, "tau"],
    B=[1, 1],
    C=[1, 0],
    D=[[[1]], [["a"]]],
    feedthrough_delays=[0, 1],
)
ROTATED = qp.DelaySystem(
    [[[-3, 1], ["-a", -2]], [["b", 0], [0, 0.1]]], [0, "tau"], E=[[1, 1], [2, 2]], B=[1, 2], C=[1, 1]
)
FAMILIES = {
    "system": (MIXED, "abscissa hinf h2"),
    "neutral": (NEUTRAL, "abscissa"),
    "descriptor": (ROTATED, "abscissa hinf"),
    "pid": (qp.parse("1/(1 + a*(1 + 1/(3*s) + b*s)*exp(-tau*s)/(s + 1))"), "abscissa hinf"),
    "limit": (qp.parse("(s + 0.1)/(s*(1 + a*exp(-s) - b*exp(-tau*s)) + 0.2)"), "hinf"),
    "hold": (qp.parse("b*hold(0.5)/(s + a*hold(0.5)*exp(-tau*s))"), "abscissa hinf h2"),
}
PROVED = {
    "abscissa": lambda model: qp.spectral_abscissa(model, strong=True, of="poles"),
    "hinf": lambda model: qp.hinf_norm(model, 1e-6, strong=True),
    "h2": qp.h2_norm,
}


@pytest.mark.parametrize("name", FAMILIES)
def test_values_and_gradients(name):
    (family, kinds), names, x = FAMILIES[name], ("a", "b", "tau"), np.array([0.4, 0.3, 0.9])
    with np.errstate(all="ignore"):
        loop = SystemLoop(tunable_system(family, names, True))
        loop.at(x, careful=True)

        def estimate(kind, point):
            view = loop.at(point)
            return (
                view.smoothed(0.0)
                if kind == "abscissa"
                else view.smoothed(0.3)
                if kind == "smooth"
                else view.norm(kind)
            )

        for kind in [*kinds.split(), *["smooth"] * (name == "system")]:
            value, gradient = estimate(kind, x)
            differences = [
                (estimate(kind, x + step)[0] - estimate(kind, x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)
            ]
            assert gradient == pytest.approx(differences, abs=1e-3 * np.abs(gradient).max()), kind
            if kind in PROVED:
                proved = PROVED[kind](family(**dict(zip(names, x.tolist(), strict=True))))
                assert value == pytest.approx(proved.value, rel=1e-4), kind
