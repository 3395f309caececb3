"""The long soundness campaign: ``python tests/campaign --count 5000``."""

import argparse
import os
import sys
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path[0] = str(Path(__file__).parents[1])

from campaign.outcomes import OUTCOMES, TRIALS, run_seed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--only", default="", help="run only the kinds whose name contains this")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.count)
    seeds = [seed for seed in seeds if args.only in TRIALS[seed % len(TRIALS)].__name__]
    tally, slowest = Counter(), {}
    with Pool(args.jobs) as pool:
        for result in pool.imap_unordered(run_seed, seeds):
            tally[result.kind, result.outcome] += 1
            slowest[result.kind] = max(slowest.get(result.kind, 0), result.seconds)
            if result.outcome != "confirmed" or result.seconds > 3:
                print(f"seed {result.seed} {result.outcome} {result.seconds:.1f} s: {result.detail}", flush=True)
    print("| kind |", " | ".join(OUTCOMES), "| slowest |")
    for kind in sorted(slowest):
        print(f"| {kind} |", " | ".join(str(tally[kind, name]) for name in OUTCOMES), f"| {slowest[kind]:.1f} s |")
    totals = {name: sum(tally[kind, name] for kind in slowest) for name in OUTCOMES}
    certified = (totals["confirmed"] + totals["unjudged"]) / len(seeds)
    print(f"{certified:.2%} of {len(seeds)} certified")
    return int(bool(totals["wrong"] + totals["crash"] + totals["hang"]) or certified < 0.99)


if __name__ == "__main__":
    sys.exit(main())
