"""`imc.simulate` against `scipy.signal.dlsim` on the case study's loop, and its memory."""

import tracemalloc
from itertools import pairwise

import numpy as np
from harness import Table, best_time, duration
from scipy import signal

import imc
import qpspec as qp
from imc import paper

DT, DURATION, BATCH = 1e-3, 20, 1000


def disturbance(t):
    return sum(np.sin(4 * np.pi * i * t + i) / i for i in range(1, 9))


def augmented_loop(sampled, plant):
    """The loop from the disturbance to the output as one state space, with a state for each sample of delay.

    Plant and model share one delay line, which makes this the smallest such loop.
    """
    q, model = sampled.q, sampled.model
    Ap, Bp, Cp, _, _ = signal.cont2discrete(signal.tf2ss(plant.num.coefs[0][::-1], plant.den.coefs[0][::-1]), DT)
    ends = np.cumsum([0, len(Ap), model.order, q.order, q.delay + model.delay])
    p, m, c, line = (slice(a, b) for a, b in pairwise(ends))
    A, B, C = np.zeros((ends[-1], ends[-1])), np.zeros((ends[-1], 1)), np.zeros((1, ends[-1]))
    error = np.zeros(ends[-1])
    C[0, p], error[p], error[m] = Cp[0], -Cp[0], model.C
    A[p, p], A[m, m], A[c, c], A[line, line] = Ap, model.A, q.A, np.eye(q.delay + model.delay, k=-1)
    A[p, -1], A[m, -1], A[line.start, c] = Bp[:, 0], model.B, q.C
    A[c] += np.outer(q.B, error)
    A[line.start] += q.D * error
    B[c, 0], B[line.start] = -q.B, -q.D
    return A, B, C, np.ones((1, 1)), DT


def working_memory(call):
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    kept = result.y.nbytes + result.u.nbytes
    return kept / 1e6, (peak - kept) / 1e6


def run() -> list[Table]:
    controller, d = paper.controller(), disturbance(np.arange(round(DURATION / DT)) * DT)
    sampled = controller.discretize(DT)
    num, den = paper.PLANT.num.coefs[0][::-1], paper.PLANT.den.coefs[0][::-1]
    changes = np.random.default_rng(0).uniform(-1, 1, (BATCH, 2))
    plants = [qp.tf(num * (1 + 0.2 * a), den * [1, 1 + 0.02 * b, 1, 1, 1, 1, 1], delay=0.2) for a, b in changes]

    def simulate(plants, **options):
        return imc.simulate(controller, plants, DURATION, DT, disturbance=d, **options)

    loop = augmented_loop(sampled, paper.PLANT)
    theirs, (_, wanted, _) = best_time(lambda: signal.dlsim(loop, d), seconds=3)
    one, single = best_time(lambda: simulate(paper.PLANT), seconds=1)
    many, batch = best_time(lambda: simulate(plants), seconds=4)
    last = signal.dlsim(augmented_loop(sampled, plants[-1]), d)[1]
    errors = np.abs(single.y - wanted[:, 0]).max(), np.abs(batch.y[-1] - last[:, 0]).max()

    speed = Table(
        "Simulation",
        f"The linear case study over {DURATION} s at 1 kHz. dlsim gets the delay-augmented loop of {len(loop[0])} "
        "states ready made; imc.simulate's time includes sampling the controller and each plant. The plants of the "
        "batch all differ. The difference is the largest between the two outputs, for a disturbance of order 1.",
        ["case", "imc.simulate, per run", "dlsim", "ratio", "difference"],
    )
    for name, ours, error, least in zip(
        ("one run", f"a batch of {BATCH:,}"), (one, many / BATCH), errors, (50, 300), strict=True
    ):
        ratio = theirs / ours
        speed.rows.append([name, duration(ours), duration(theirs), f"{ratio:.0f}", f"{error:.0e}"])
        claim = f"simulation, {name}: at least {least} times faster than dlsim per run, and equal to 1e-9"
        speed.targets.append((claim, f"{ratio:.0f} times", bool(ratio >= least and error < 1e-9)))
        speed.speedups[f"simulation, {name}"] = ratio

    memory = Table(
        "Simulation memory",
        "The same runs, by tracemalloc. Working memory is the peak less the result.",
        ["plants", "keep_every", "result (MB)", "working memory (MB)"],
    )
    sizes = []
    for count, every in ((250, 1), (BATCH, 1), (BATCH, 100)):
        sizes.append(working_memory(lambda count=count, every=every: simulate(plants[:count], keep_every=every)))
        memory.rows.append([str(count), str(every), *(f"{size:.0f}" for size in sizes[-1])])
    growth = sizes[1][1] / sizes[0][1]
    claim = "simulation: memory grows only with the output kept"
    memory.targets.append((claim, f"{growth:.2f} times the working memory for 4 times the plants", growth < 1.2))
    return [speed, memory]
