"""What ``imc simulate`` and ``imc run`` share: signals and controller files."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Callable

import numpy as np

import qpspec as qp
from imc.common.json_documents import EXPORT, read_document
from imc.common.signals import Signal, sawtooth, square_wave, step
from imc.controller.controller import Controller
from imc.controller.controller_file import load
from imc.logs.reading import read_log
from imc.sampled.controller import SampledController, load_sampled
from imc.sampled.export_file import METHODS
from qpspec._support.arguments import Array, positive_number, real_number

SIGNAL_FORMS = "a number, step:SIZE:TIME, square:AMPLITUDE:PERIOD, sawtooth:..., sine:..., or a log file's output"


def _sine(amplitude: float, period: float) -> Callable[[Array], Array]:
    size, omega = real_number(amplitude, "amplitude"), math.tau / positive_number(period, "period")
    return lambda t: size * np.sin(omega * t)


_SHAPES: dict[str, Callable[[float, float], Signal]] = {
    "step": step,
    "square": square_wave,
    "sawtooth": sawtooth,
    "sine": _sine,
}


def add_loop_options(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"A SIGNAL is {SIGNAL_FORMS}."
    parser.add_argument("--on-at", type=float, default=0.0, metavar="SECONDS", help="the switch-on time; default: 0")
    parser.add_argument("--reference", metavar="SIGNAL", help="what the output should follow; default: 0")
    parser.add_argument("--method", choices=METHODS, help="how a design is sampled; default: exact")
    parser.add_argument("--plot", metavar="FILE", help="draw the output to a PNG, PDF or SVG file")
    parser.add_argument("--force", action="store_true", help="replace files that exist")


def check_on_at(on_at: float, duration: float | None) -> None:
    if duration is not None and on_at >= duration > 0:
        raise qp.InputError(f"--on-at {on_at:g} is not within the run, which ends at {duration:g} s; raise --duration")


def add_saturation(parser: argparse.ArgumentParser) -> None:
    about = "the largest magnitude of the command, or LOW:HIGH, such as 4:20"
    parser.add_argument("--saturation", type=_limits, metavar="LIMITS", help=about)


def _limits(text: str) -> float | tuple[float, ...]:
    try:
        ends = tuple(map(float, text.split(":")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor LOW:HIGH") from None
    return ends if len(ends) > 1 else ends[0]


def signal_option(text: str | None, option: str, dt: float) -> Signal | None:
    """The signal that the text of ``option`` describes."""
    if text is None:
        return None
    shape, *words = text.split(":")
    try:
        if shape.lower() in _SHAPES and len(words) == 2:
            return _SHAPES[shape.lower()](*map(float, words))
        return float(text)
    except qp.QpspecError as error:
        raise qp.InputError(f"{option}: {error}") from None
    except ValueError:
        if not os.path.isfile(text):
            raise qp.InputError(f"{option} must be {SIGNAL_FORMS}, but {text!r} is none of these") from None
    log = read_log(text)
    if not math.isclose(log.dt, dt, rel_tol=1e-3):
        raise qp.InputError(f"{option}: {text} is sampled every {log.dt:g} s, but the loop every {dt:g} s")
    return lambda t: log.y[: len(t)]


def read_controller(path: str, method: str | None) -> Controller | SampledController:
    """A saved design or an exported, sampled controller."""
    if read_document(path).get("format") != EXPORT:
        return load(path)
    sampled = load_sampled(path)
    if method not in (None, sampled.method):
        raise qp.InputError(f"{path} is already sampled by the {sampled.method} method, so --method cannot change it")
    return sampled
