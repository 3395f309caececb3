"""Controller files: versioned JSON that holds a design without loss."""

import json
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

import qpspec as qp
from imc.arguments import real_number
from imc.controller import Controller
from imc.interpolation import WORST_ERROR, interpolation_error, unit_gain_filter
from imc.placement import MAX_RELATIVE_DEGREE, given_poles, weight_matrix
from imc.plant import plant_model
from imc.realisation import Roots, with_conjugates
from imc.targets import filter_targets, signal

_FORMAT = "imc-controller"
_VERSION = 1


def save(controller: Controller, path: str | Path) -> None:
    """Write ``controller`` to ``path`` as JSON, atomically. `load` gives back the same controller, bit for bit.

    Examples
    --------
    >>> import imc, pathlib, tempfile
    >>> c = imc.design("exp(-0.2*s)/(0.1*s + 1)", period=0.5, harmonics=3)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(c, pathlib.Path(folder, "controller.json"))
    ...     load(pathlib.Path(folder, "controller.json")).q == c.q
    True
    """
    if not isinstance(controller, Controller):
        raise qp.InputTypeError(f"save takes a controller and then a path, not {type(controller).__name__}")
    period, weight = controller._signal.period, controller.state_weight
    document = {
        "format": _FORMAT,
        "version": _VERSION,
        "plant": qp.to_document(controller.plant),
        "period": None if period is None else str(period),
        "harmonics": controller.harmonics,
        "frequencies": controller.frequencies.tolist() if period is None else None,
        "theta": str(controller.exact_theta),
        "state_weight": weight.tolist() if isinstance(weight, np.ndarray) else weight,
    }
    for name in ("main_poles", "extra_poles", "filter_zeros"):
        document[name] = [[root.real, root.imag] for root in getattr(controller, name).tolist() if root.imag >= 0]
    lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in document.items()]
    qp.write_atomically(path, "{\n" + ",\n".join(lines) + "\n}\n")


def load(path: str | Path) -> Controller:
    """Read a controller that `save` wrote.

    The plant and the rejection conditions are checked again, so a damaged or edited file is refused.
    """
    text = qp.read_text(path)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise qp.InputError(f"{path} is not a controller file, which is JSON from `imc design`: {error}") from None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise qp.InputError(f'{path} is not a controller file: its "format" is not "{_FORMAT}"')
    if (version := document.get("version")) != _VERSION:
        raise qp.InputError(f"{path} has format version {version!r}, but this release reads version {_VERSION}")
    try:
        return _controller(document)
    except KeyError as error:
        raise qp.InputError(f"{path} is damaged: it has no {error}") from None
    except qp.QpspecError as error:
        raise qp.InputError(f"{path} is damaged: {error}") from None


def fraction(text: Any, name: str) -> Fraction:
    """A non-negative number written as ``1/3`` or ``0.25``."""
    if not isinstance(text, str) or not re.fullmatch(r"\d{1,999}(\.\d{1,999}|/[1-9]\d{0,999})?", text.replace(" ", "")):
        raise qp.InputError(f'{name} must be a non-negative fraction such as "1/3", not {text!r:.40}')
    number = Fraction(text.replace(" ", ""))
    real_number(number, name)
    return number


def _roots(document: dict[str, Any], name: str) -> Roots:
    pairs = document[name]
    if not isinstance(pairs, list) or not all(isinstance(pair, list) and len(pair) == 2 for pair in pairs):
        raise qp.InputError(f"{name} must be a list of [real, imaginary] pairs")
    return with_conjugates([complex(real_number(x, name), real_number(y, name)) for x, y in pairs])


def _controller(document: dict[str, Any]) -> Controller:
    model = plant_model(qp.from_document(document["plant"]))
    period = None if document["period"] is None else fraction(document["period"], "period")
    wanted, theta = signal(period, document["harmonics"], document["frequencies"]), fraction(document["theta"], "theta")
    main, extra = (given_poles(_roots(document, name), name) for name in ("main_poles", "extra_poles"))
    zeros, size = _roots(document, "filter_zeros"), 2 * len(wanted.frequencies) + 1
    if len(main) != size or len(zeros) >= size or not model.relative_degree <= len(extra) + 1 <= MAX_RELATIVE_DEGREE:
        raise qp.InputError("its numbers of poles and zeros do not fit its plant and frequencies")
    if (weight := document["state_weight"]) is not None:
        matrix = weight_matrix(weight, size)
        weight = matrix if isinstance(weight, list) else float(weight)
    with np.errstate(all="ignore"):
        filter_ = unit_gain_filter(zeros, np.concatenate([main, extra]))
        error = interpolation_error(filter_, wanted.frequencies, filter_targets(model, wanted, theta))
    if not error <= 2 * WORST_ERROR:
        raise qp.InputError(
            f"its filter leaves {error:.3g} of a targeted frequency; design it again instead of editing"
        )
    return Controller(model, wanted, theta, main, extra, zeros, weight)
