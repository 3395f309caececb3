"""Timing, capped runs of peers, and the tables that benchmarks return."""

import math
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from typing import Any


@dataclass
class Table:
    """``method`` says what was run; ``targets`` are (claim, measured, met); ``speedups`` go into the plot."""

    title: str
    method: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    targets: list[tuple[str, str, bool]] = field(default_factory=list)
    speedups: dict[str, float] = field(default_factory=dict)


def best_time(call: Callable[[], Any], seconds: float = 0.5, most: int = 1000) -> tuple[float, Any]:
    """The shortest wall time of ``call``, repeated for about ``seconds``, and its last answer."""
    best, end = math.inf, time.perf_counter() + seconds
    for _ in range(most):
        start = time.perf_counter()
        answer = call()
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() > end:
            break
    return best, answer


def in_turns(calls: Sequence[Callable[[], Any]], seconds: float, turns: int = 10) -> list[tuple[float, Any]]:
    """`best_time` of each call, in turns, so that a slow spell of the machine does not fall on one alone."""
    rounds = [[best_time(call, seconds) for call in calls] for _ in range(turns)]
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def on_numpy_path(call: Callable[[], Any]) -> Callable[[], Any]:
    """``call`` without the compiled loops. It must build its own model."""
    from qpspec._support import extension

    def without_loops() -> Any:
        loops, extension.loops = extension.loops, None
        try:
            return call()
        finally:
            extension.loops = loops

    return without_loops


def _child(call: Callable[[], Any], pipe: Connection, gigabytes: float) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 2**30),) * 2)
    try:
        pipe.send(best_time(call))
    except Exception as error:
        pipe.send((math.nan, type(error).__name__))


def capped_time(call: Callable[[], Any], seconds: float = 12, gigabytes: float = 8) -> tuple[float, Any]:
    """`best_time` in a child process under a time and memory cap. A failure gives (NaN, its cause)."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(call, theirs, gigabytes))
    child.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(seconds) else (math.nan, f"over {seconds:g} s")
    except EOFError:
        return math.nan, "crashed"
    finally:
        child.kill()
        child.join()


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))


def duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "-"
    if seconds < 0.9995e-3:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{seconds * 1e3:.3g} ms"
