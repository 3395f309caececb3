"""Progress bars that appear only on a terminal, and only once the work has proved to be long."""

import sys
import time
from types import TracebackType
from typing import Any

_QUIET_SECONDS = 1.0


class Progress:
    """A context manager; ``enabled=None`` shows the bar when standard error is a terminal."""

    def __init__(self, total: float, label: str, enabled: bool | None = None) -> None:
        self._total, self._label, self._done = total, label, 0.0
        self._enabled = bool(sys.stderr and sys.stderr.isatty()) if enabled is None else enabled
        self._shown_from = time.monotonic() + (0 if enabled else _QUIET_SECONDS)
        self._bar: Any = None

    def advance(self, amount: float = 1) -> None:
        self._done += amount
        if self._bar is not None:
            self._bar.update(amount)
        elif self._enabled and time.monotonic() >= self._shown_from:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, desc=self._label, leave=False, unit_scale=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._bar is not None:
            self._bar.close()
