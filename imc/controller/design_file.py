"""Design files: the arguments of `design` as TOML."""

import contextlib
import difflib
import inspect
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

import qpspec as qp
from imc.controller.controller_file import fraction
from imc.controller.designing import design
from qpspec._support.arguments import prefixed, real_number
from qpspec._support.file_values import in_file_words, toml_document, version_number

VERSION = 1
_KEYS = tuple(inspect.signature(design).parameters)
_PLANT_FORMS = (("num", "den"), ("zeros", "poles", "gain"), ("file",))
_PLANT_KEYS = (*(key for form in _PLANT_FORMS for key in form), "delay")
_MODEL_SUFFIXES = (".json", ".mat", ".csv", ".tsv", ".txt")


def names_a_file(text: str) -> bool:
    return text.strip().lower().endswith(_MODEL_SUFFIXES)


def _file(name: str, folder: Path) -> Path:
    """A file written on Windows names its folders with backslashes."""
    return folder / os.path.expanduser(name.strip().replace("\\", "/"))


def model_from_text(text: str, folder: Path = Path(), **names: Any) -> Any:
    """The model in the file ``text`` names, relative to ``folder``; else ``text`` parsed, with any of ``names`` set."""
    model = qp.load(_file(text, folder)) if names_a_file(text) else qp.parse(text)
    if isinstance(model, qp.Family):
        model = model(**{name: value for name, value in names.items() if name in model.parameters})
    return model


def read_design(path: str | Path) -> tuple[dict[str, Any], Path | None]:
    """The keyword arguments of `design` that the file holds, and the plant's own file if it names one."""
    text = qp.read_text(path)
    with prefixed(path), in_file_words():
        settings = toml_document(text)
        if (version := version_number(settings.pop("version", VERSION))) != VERSION:
            raise qp.InputError(f"this release reads design files of version {VERSION}, not {version}")
        arguments = _arguments(settings, folder := Path(path).parent)
    if isinstance(plant := settings["plant"], str):
        return arguments, _file(plant, folder) if names_a_file(plant) else None
    return arguments, _file(plant["file"], folder) if "file" in plant else None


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
        elif key != "plant":
            arguments[key] = _unquoted(value)
    return arguments


def _unquoted(value: Any) -> Any:
    """Numbers, lists of them, true and false may stand in quotes, and a whole number may have a point."""
    if isinstance(value, str):
        with contextlib.suppress(qp.InputError):
            text = value.strip().lower().replace("−", "-")
            # Without a space after it, a comma may be a decimal mark.
            is_bare_list = ", " in text and "[" not in text
            value = toml_document(f"value = [{text}]" if is_bare_list else f"value = {text}")["value"]
    if isinstance(value, list):
        return [_unquoted(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 1e15 else value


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
        return qp.tf(_unquoted(entry["num"]), _unquoted(entry["den"]), delay)
    if "gain" in given:
        return qp.zpk(
            _complex_list(entry["zeros"], "zeros"),
            _complex_list(entry["poles"], "poles"),
            _unquoted(entry["gain"]),
            delay,
        )
    if not isinstance(entry["file"], str):
        raise qp.InputError("file must be a name in quotes")
    model = qp.load(_file(entry["file"], folder))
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
