"""How far the last digit of a model's data can move a root. These are estimates, and only notes rest on them."""

from typing import Any

import numpy as np

from qpspec.functions.quasipolynomial.dominance import sizes
from qpspec.functions.quasipolynomial.factor import factor_function
from qpspec.kernel.rounding import rounding
from qpspec.kernel.taylor import Cells, Complexes
from qpspec.models.algebra import ScalarModel
from qpspec.models.evaluation import evaluate_ratio
from qpspec.models.factors import ONE, Factor, Product

_LAST_DIGIT = rounding(8)  # of a number that a few operations in doubles made


def data_reach(model: Any, root: complex) -> float:
    """The change of the real part, to first order, when each real number changes in its last digit."""
    if isinstance(model, ScalarModel):
        return min((_factor_reach(factor, root) for factor in model._modes.factors), default=(0.0, 0.0))[1]
    if not hasattr(model, "characteristic_matrix"):
        return 0.0
    left, _, right = np.linalg.svd(model.characteristic_matrix(root))
    weights = np.outer(left[:, -1], right[-1]).conj()
    delays, lags = model.delays[:, None, None], model.neutral_delays[:, None, None]
    retarded, neutral = model.A * np.exp(-root * delays), model.H * np.exp(-root * lags)
    slope = (weights * (model.E + (retarded * delays).sum(axis=0) + (neutral * (1 - root * lags)).sum(axis=0))).sum()
    shares = weights * np.concatenate([retarded, root * neutral, root * model.E[None]]) / slope
    return float(_LAST_DIGIT * np.abs(shares.real).sum())


def _factor_reach(factor: Factor, root: complex) -> tuple[float, float]:
    """Newton's step, which tells whether the root is this factor's; and the reach."""
    radius = 1e-6 * abs(root) + 1e-200
    f = factor_function(factor).enclose(Cells(np.array([root]), np.array([radius]), precise=True), 1)
    log_slope = np.log(f.coefs[1, 0]) + np.ravel(f.exponent)[0] * np.log(2) - np.log(radius)
    step = float(np.nan_to_num(abs(f.coefs[0, 0] / f.coefs[1, 0]) * radius, nan=np.inf))
    return step, float(_LAST_DIGIT * np.abs(np.exp(_log_terms(factor, root) - log_slope).real).sum())


def _log_terms(factor: Factor, root: complex) -> Complexes:
    """The logarithms of the terms at ``root``, up to their signs."""
    if factor.is_distributed:
        terms = factor.terms or [Product(1, factors={factor: 1})]
        return np.log([complex(evaluate_ratio(term, ONE, root)) for term in terms])
    logs, delays = sizes(factor)
    return np.ravel(logs + np.log(root or 1e-300) * np.arange(logs.shape[1]) - root * delays[:, None])
