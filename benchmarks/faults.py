"""The seeded fault campaign: `python -m benchmarks faults [RUNS [FIRST_SEED]]`."""

import multiprocessing
import sys
import time
from collections import Counter

from benchmarks._trials import BREACHES, Trial


def _try(seed):
    trial = Trial(seed).run()
    return trial.counts, trial.breaches


def main():
    given = [int(each) for each in sys.argv[1:3]]
    runs, first = (*given, *(1000, 0)[len(given) :])
    counts, breaches, began = Counter(), Counter(), time.monotonic()
    # pytest does not give back all its memory between runs in one process.
    with multiprocessing.Pool(maxtasksperchild=50) as pool:
        trials = pool.imap_unordered(_try, range(first, first + runs))
        for done, (counted, found) in enumerate(trials, 1):
            if not done % 100:
                print(f"{done} of {runs}", file=sys.stderr, flush=True)
            counts += counted
            for kind, text in found:
                breaches[kind] += 1
                print(f"{kind}: {text}", flush=True)
    print(f"{runs} runs from seed {first}, in {time.monotonic() - began:.0f} s")
    for name, count in [*sorted(counts.items()), *((kind, breaches[kind]) for kind in BREACHES)]:
        print(f"{count:>8}  {name}")
    if breaches:
        sys.exit(1)
