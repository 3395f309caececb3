"""Tasks spread over joblib's workers, which share the caller's time budget."""

import numbers
import pickle
import platform
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from qpspec._support.budget import seconds_left, time_budget
from qpspec._support.errors import InputError, InputTypeError, quietly

T = TypeVar("T")


def check_jobs(n_jobs: Any) -> None:
    if n_jobs is not None and (isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral)):
        raise InputTypeError(f"n_jobs must be a whole number, not {type(n_jobs).__name__}")
    if n_jobs == 0:
        raise InputError("n_jobs must not be 0: give a number of workers, or -1 for all cores")


def workers(n_jobs: int | None) -> int:
    """How many tasks run at once, also where `joblib.parallel_config` decides it."""
    from joblib import effective_n_jobs

    return int(effective_n_jobs(n_jobs))


def run_tasks(function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], n_jobs: int | None) -> Iterator[T]:
    """``function(*task)`` for each task, as they finish. None is started once the time is up, and none warns."""
    from joblib import Parallel, delayed

    check_jobs(n_jobs)
    # joblib draws tasks from other threads, which do not see the time budget.
    end, host = time.time() + seconds_left(), platform.node()
    calls = (delayed(_task)(function, own, end, left, host) for own in tasks if (left := end - time.time()) > 0)
    try:
        pool = Parallel(n_jobs=n_jobs, return_as="generator_unordered", batch_size=1)
    except ValueError:  # a backend such as "multiprocessing" returns only whole lists
        with Parallel(n_jobs=n_jobs, batch_size=1) as pool:
            while some := list(islice(calls, 4 * workers(n_jobs))):
                _require_picklable(some[0][1])
                yield from pool(some)
    else:
        yield from pool(calls)


def _task(function: Callable[..., T], arguments: tuple[Any, ...], end: float, left: float, host: str) -> T:
    """Another machine's clock may differ, so there the time left counts from when the task was sent."""
    with time_budget(min(left, end - time.time()) if host == platform.node() else left), quietly():
        return function(*arguments)


def _require_picklable(arguments: Any) -> None:
    try:
        pickle.dumps(arguments)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError(
            "this joblib backend cannot send a lambda or a local function to its workers; "
            "use the default backend, a function defined at the top of a module, or a family"
        ) from None
