"""`spectral_abscissa`."""

from typing import Any

from qpspec.analysis.bounded import Bounded
from qpspec.analysis.results import public
from qpspec.analysis.roots.query import checked_tolerance
from qpspec.analysis.stability.factor_abscissa import modes_abscissa
from qpspec.functions.kinds import modes_of
from qpspec.io.coercion import as_model


@public
def spectral_abscissa(model: Any, strong: bool = False, *, tol: float = 1e-10) -> Bounded:
    """The supremum of the real parts of the roots (of a transfer function, of the poles), with proved bounds.

    Parameters
    ----------
    strong
        The supremum under arbitrarily small changes of the delays. It differs for neutral systems only.
    tol
        As for `roots`. Where the supremum is the limit of a neutral chain, the bounds may be wider.

    Examples
    --------
    >>> round(float(spectral_abscissa("s + exp(-s)")), 9)
    -0.318131505
    """
    tolerance, model = checked_tolerance(tol), as_model(model)
    return modes_abscissa(modes_of(model), strong, tolerance)
