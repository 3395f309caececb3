"""Design files: the arguments of `design` as TOML."""

import difflib
import inspect
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import qpspec as qp
from imc.controller.controller_file import fraction
from imc.controller.designing import design
from qpspec._support.arguments import prefixed, real_number

_KEYS = tuple(inspect.signature(design).parameters)
_PLANT_FORMS = (("num", "den"), ("zeros", "poles", "gain"), ("file",))
_PLANT_KEYS = (*(key for form in _PLANT_FORMS for key in form), "delay")
_MODEL_SUFFIXES = (".json", ".mat", ".csv", ".tsv", ".txt")


def _names_a_file(text: str) -> bool:
    return text.strip().lower().endswith(_MODEL_SUFFIXES)


def model_from_text(text: str, folder: Path = Path(), **names: Any) -> Any:
    """The model in the file ``text`` names, relative to ``folder``; else ``text`` parsed, with any of ``names`` set."""
    model = qp.load(folder / text.strip()) if _names_a_file(text) else qp.parse(text)
    if isinstance(model, qp.Family):
        model = model(**{name: value for name, value in names.items() if name in model.parameters})
    return model


def read_design(path: str | Path) -> tuple[dict[str, Any], Path | None]:
    """The keyword arguments of `design` that the file holds, and the plant's own file if it names one."""
    text = qp.read_text(path).replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        settings = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise qp.InputError(f"{path} is not valid TOML: {error}") from None
    with prefixed(path):
        arguments = _arguments(settings, folder := Path(path).parent)
    if isinstance(plant := settings["plant"], str):
        return arguments, folder / plant.strip() if _names_a_file(plant) else None
    return arguments, folder / plant["file"] if "file" in plant else None


def _arguments(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    _check_keys(settings, _KEYS, "")
    if "plant" not in settings:
        raise qp.InputError('there is no plant; add a line such as plant = "exp(-0.2*s)/(0.1*s + 1)"')
    arguments = settings | {"plant": _plant(settings["plant"], folder)}
    for key, value in settings.items():
        if key in ("period", "theta") and isinstance(value, str):
            arguments[key] = fraction(value, key)
        elif key in ("poles", "extra_poles") and isinstance(value, list):
            arguments[key] = _complex_list(value, key)
    return arguments


def _check_keys(table: dict[str, Any], known: Collection[str], place: str) -> None:
    for key in table:
        if key in known:
            continue
        if place and key in _KEYS:
            raise qp.InputError(f"{key} stands{place}; move it above the [plant] line")
        close = difflib.get_close_matches(key.lower(), known, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
        raise qp.InputError(f"unknown key {key!r}{place}; {advice}")


def _plant(entry: Any, folder: Path) -> Any:
    if isinstance(entry, str):
        return model_from_text(entry, folder)
    if not isinstance(entry, dict):
        raise qp.InputError("plant must be an expression in quotes, a model file's name, or a table")
    _check_keys(entry, _PLANT_KEYS, " in [plant]")
    given, delay = set(entry) - {"delay"}, entry.get("delay", 0)
    if given not in map(set, _PLANT_FORMS):
        found = ", ".join(sorted(given)) or "none of them"
        raise qp.InputError(f"[plant] needs num and den, or zeros, poles and gain, or file; it has {found}")
    delay = fraction(delay, "delay") if isinstance(delay, str) else delay
    if "num" in given:
        return qp.tf(entry["num"], entry["den"], delay)
    if "gain" in given:
        return qp.zpk(
            _complex_list(entry["zeros"], "zeros"), _complex_list(entry["poles"], "poles"), entry["gain"], delay
        )
    if not isinstance(entry["file"], str):
        raise qp.InputError("file must be a name in quotes")
    model = qp.load(folder / entry["file"])
    return model * qp.tf(1, 1, delay) if delay else model


def _complex_list(values: Any, name: str) -> list[complex]:
    """TOML has no complex numbers, so they are written in quotes."""
    if not isinstance(values, list):
        raise qp.InputError(f"{name} must be a list")
    return [
        _complex(value, name) if isinstance(value, str) else real_number(value, f"each of {name}") for value in values
    ]


def _complex(text: str, name: str) -> complex:
    try:
        return complex("".join(text.split()).replace("−", "-").replace("i", "j"))
    except ValueError:
        raise qp.InputError(f'{name} holds {text!r}, which is not a number such as "-1 + 2j"') from None
