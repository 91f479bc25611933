"""The time of default fits, and what many workers can gain at a million observations."""

import heapq
import os
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import dml_ustat.formula.api as dml
from dml_ustat.crossfit import batches

from . import default_fits, designs
from .designs import X
from .harness import ROOT, measure, parser_of, publish, with_error

ROUNDS = 3
LARGE = {
    "Gini": (designs.incomes, dml.gini, f"y ~ {X}"),
    "PLR": (designs.confounded, dml.plr, f"y ~ d | {X}"),
}


def rounds_of(case):
    return 1 if "Shapley" in case else ROUNDS


def seconds(package, data, case):
    """Time a case in a fresh process on one thread, with the package in that folder."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    done = subprocess.run(
        [sys.executable, "-P", default_fits.__file__, data, case],
        env=os.environ | threads | {"PYTHONPATH": str(package.resolve())},
        check=True,
        stdout=subprocess.PIPE,
    )
    return float(done.stdout.splitlines()[-1])


def default_time(case, options):
    def run():
        return [seconds(ROOT.parent, options.data, case) for _ in range(rounds_of(case))]

    return {"Case": case, "Seconds": f"{np.mean(measure(f'default {case}', run, options)):.1f}"}


def print_against(case, options):
    """Neighbouring runs share the machine's drift, so ratios are taken round by round."""
    packages = ROOT.parent, options.against
    rounds = [[seconds(p, options.data, case) for p in packages] for _ in range(rounds_of(case))]
    here, there = np.array(rounds).T
    ratio = with_error(there / here, 2) if len(rounds) > 1 else f"{there[0] / here[0]:.2f}"
    print(f"{case}: {here.mean():.1f} s, {ratio} times as fast as {options.against}")


def client_and_fits(kind):
    """Return the seconds of a default fit outside the workers' tasks, and those of each task."""
    design, function, formula = LARGE[kind]
    data, tasks, run_jobs = design(1_000_000, np.random.default_rng(0)), [], batches.run_jobs

    def timed(*arguments):
        start, outcomes = time.process_time(), run_jobs(*arguments)
        tasks.append(time.process_time() - start)
        return outcomes

    start = time.process_time()
    with mock.patch.multiple(batches, run_jobs=timed, _MOST_FITS=1):  # as for many workers
        function(formula, data).fit(n_jobs=1)
    return time.process_time() - start - sum(tasks), tasks


def span(tasks, workers):
    """Return when the last task ends, if each goes to the first worker that is free."""
    free = [0.0] * workers
    for task in tasks:
        heapq.heapreplace(free, free[0] + task)
    return max(free)


def on_a_cluster(kind, options):
    client, tasks = measure(f"waiting million {kind}", partial(client_and_fits, kind), options)
    total = client + sum(tasks)
    row = {"A million observations": kind, "Fits": len(tasks), "Seconds": f"{total:.0f}"}
    row["On the client"] = f"{client / total:.1%}"
    return row | {
        f"{w} workers": f"{total / (client + span(tasks, w)):.0f} times" for w in (16, 64)
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = parser_of(__doc__, data=True)
    parser.add_argument("--against", type=Path, help="only print the times beside this checkout's")
    options = parser.parse_args()
    cases = [case for case in default_fits.CASES if options.only in case]
    if options.against:
        for case in cases:
            print_against(case, options)
    else:
        times = [default_time(case, options) for case in cases]
        gains = [on_a_cluster(kind, options) for kind in LARGE if options.only in f"million {kind}"]
        publish("waiting", "waiting DATA", options, times, gains)
