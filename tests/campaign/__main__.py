"""The soundness campaign. Repeat one problem with ``--only KIND --first-seed SEED --count 1``."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path[0] = str(Path(__file__).parents[1])

from campaign.outcomes import KINDS, Outcome, run, schedule

from qpspec._support import extension

FAULTS = ("wrong", "crashed", "hung")
COLUMNS = ("problems", "certified", "unjudged", "uncertified", "refused", *FAULTS, "CPU s", "judge s", "slowest s")
LEAST_CERTIFIED = 0.995


def outcomes(problems, jobs, limit):
    """Workers start afresh, to read the choice of path. If one dies, the problems are run singly to find the cause."""
    done, singly = 0, 0
    while done < len(problems):
        batch = problems[done : done + 1] if singly else problems[done:]
        pool = ProcessPoolExecutor(1 if singly else jobs, multiprocessing.get_context("spawn"))
        try:
            for result in pool.map(run, *zip(*batch, strict=True), [limit] * len(batch)):
                done += 1
                yield result
            singly = max(singly - 1, 0)
        except BrokenProcessPool:
            if singly:
                yield Outcome(*problems[done], "crashed", detail="the process died")
                done += 1
            singly = 0 if singly else jobs
        except BaseException:  # after Ctrl-C a worker may never answer again
            for worker in multiprocessing.active_children():
                worker.kill()
            raise
        finally:
            pool.shutdown(cancel_futures=True)


def row(name, results):
    tally = Counter(result.outcome for result in results)
    tally.update(problems=len(results), certified=tally["confirmed"] + tally["unjudged"] + tally["wrong"])
    seconds = [result.seconds for result in results]
    times = sum(seconds), sum(result.judging_seconds for result in results), max(seconds)
    return [name, *(str(tally[column]) for column in COLUMNS[:-3]), *(f"{time:.1f}" for time in times)]


def report(path, results):
    kinds = [kind for kind in KINDS if any(result.kind == kind for result in results)]
    rows = [[path, *COLUMNS], *(row(kind, [r for r in results if r.kind == kind]) for kind in kinds)]
    rows.append(row("all", results))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        print(name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
    certified = int(rows[-1][2]) / len(results)
    print(f"{certified:.2%} of {len(results)} certified on the {path} path", flush=True)
    return certified >= LEAST_CERTIFIED and not any(result.outcome in FAULTS for result in results)


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog="Kinds: " + ", ".join(KINDS))
    parser.add_argument("--count", type=int, default=5000, help="problems on each path")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="worker processes")
    parser.add_argument("--only", nargs="+", default=[""], metavar="KIND", help="kinds, or parts of their names")
    parser.add_argument("--path", choices=["compiled", "reference", "both"], help="by default, the one that loads")
    parser.add_argument("--limit", type=float, default=60, help="CPU seconds after which a problem has hung")
    parser.add_argument("--evenly", action="store_true", help="as many problems of each kind")
    args = parser.parse_args()
    names = [name for name in KINDS if any(name == part if part in KINDS else part in name for part in args.only)]
    if not names or min(args.count, args.jobs, args.limit) <= 0 or args.first_seed < 0:
        parser.error("choose at least one kind, a positive count, limit and number of jobs, and a seed from 0")
    chosen = args.path or ("compiled" if extension.loops else "reference")
    if chosen != "reference" and not extension.loops:
        parser.error(f"there is no compiled path ({extension.path})")

    order = names if args.evenly else schedule(names)
    problems = [(order[seed % len(order)], seed) for seed in range(args.first_seed, args.first_seed + args.count)]
    passed = True
    for path in ["compiled", "reference"] if chosen == "both" else [chosen]:
        os.environ[extension.VARIABLE], results = str(int(path == "reference")), []
        try:
            for result in outcomes(problems, args.jobs, args.limit):
                results.append(result)
                if result.outcome != "confirmed" or result.seconds > 5:
                    print(f"{result.kind} {result.seed} {result.outcome} {result.seconds:.1f} s: {result.detail}")
                    sys.stdout.flush()
        finally:
            passed &= bool(results) and report(path, results)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
