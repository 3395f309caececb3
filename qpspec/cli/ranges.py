"""``--vary``, which the commands for studies share."""

import argparse
from collections.abc import Sequence

from qpspec._support.errors import InputError
from qpspec.cli import options


def read_range(words: Sequence[str]) -> tuple[str, float, float]:
    """``NAME LOW HIGH``."""
    name = words[0].strip()
    if not name.isidentifier():
        raise InputError(f"--vary starts with the name of a parameter, not with {name[:40]!r}")
    try:
        low, high = options.number(words[1]), options.number(words[2])
    except argparse.ArgumentTypeError as error:
        raise InputError(f"--vary {name}: {error}") from None
    if not low < high:
        raise InputError(f"--vary {name}: the range must run upwards, not from {low:g} to {high:g}")
    return name, low, high
