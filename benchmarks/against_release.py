"""Time the benchmarks' own calls in this checkout and in another one, in turns, and print the ratios.

    git worktree add ../release COMMIT
    .venv/bin/python benchmarks/against_release.py ../release [WORD ...]

Words choose the cases whose names hold them. Times are processor times, the best of several calls.
"""

import json
import math
import os
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

ROUNDS, SECONDS = 3, 0.12


def cases():
    import design
    import norms
    import numpy as np
    import roots
    import simulation
    import studies
    import systems

    import imc
    import qpspec as qp
    from imc import paper

    calls = {f"roots: {case['name']}": partial(roots.ours, case) for case in roots.CASES}
    for count in (1000, 100_000):
        calls[f"roots: {count}"] = partial(qp.roots, "s + exp(-s)", (-20, 2, 0, 2 * math.pi * count))
    for seed, (states, delays, line, size) in enumerate([*systems.SMALL, systems.LARGE[0]]):
        A = np.random.default_rng(seed).normal(size=(len(delays), states, states)) * size
        calls[f"system: {states} states, {len(delays) - 1} delay(s)"] = partial(systems.ours, A, delays, line)
    for name, formula in (norms._RETARDED | norms._OTHERS).items():
        calls[f"norm: {name}"] = partial(norms._proved_norm, formula)
    calls["chart"] = partial(qp.stability_chart, studies.OSCILLATOR, studies.GRID)
    coarse = {name: values[::25] for name, values in studies.GRID.items()}
    calls["chart of the abscissa"] = partial(qp.stability_chart, studies.OSCILLATOR, coarse, abscissa=True)
    for i, (text, ends, region, _) in enumerate(studies.LOCI, 1):
        calls[f"locus {i}"] = partial(qp.root_locus, text, {"k": ends}, region)
    calls["locus of a function"] = partial(
        qp.root_locus, lambda k: qp.s + k * qp.exp(-qp.s), {"k": (0.5, 5)}, studies.LOCI[0][2]
    )
    for harmonics in (8, 50):
        calls[f"design: {harmonics} harmonics"] = partial(paper.controller, harmonics=harmonics)
        calls[f"design: {harmonics} harmonics, with proofs"] = partial(design._whole_job, harmonics, None)
    run = paper.controller(), paper.PLANT, simulation.DURATION, simulation.DT
    calls["simulation"] = partial(imc.simulate, *run, disturbance=simulation.disturbance)
    return calls


def serve():
    """Name the cases, and then time each one that is asked for."""
    calls = cases()
    print(json.dumps(list(calls)), flush=True)
    for line in sys.stdin:
        best, end = math.inf, time.process_time() + SECONDS
        while best == math.inf or time.process_time() < end:
            start = time.process_time()
            calls[line.strip()]()
            best = min(best, time.process_time() - start)
        print(best, flush=True)


def main(other, *words):
    servers = []
    for checkout in (Path(__file__).parents[1], Path(other)):
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        servers.append(subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, **pipes))
    names, _ = (json.loads(server.stdout.readline()) for server in servers)
    print(f"{'case':40}{'here, ms':>12}{'there, ms':>12}{'ratio':>8}")
    for name in (name for name in names if not words or any(word in name for word in words)):
        times = [math.inf, math.inf]
        for i in [0, 1] * ROUNDS:
            print(name, file=servers[i].stdin)
            times[i] = min(times[i], float(servers[i].stdout.readline()))
        print(f"{name:40}{times[0] * 1e3:12.3f}{times[1] * 1e3:12.3f}{times[0] / times[1]:8.2f}", flush=True)
    for server in servers:
        server.communicate()


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
