"""The size and power of the pre-trend test, and the coverage of joint bands, with 50 clusters."""

import time
import warnings
from functools import partial

import numpy as np

import dml_ustat.formula.api as dml

from .harness import arguments, publish, simulate, with_error
from .panel_designs import cohorts

PANEL = {"unit": "firm", "time": "year"}
SIZES = {
    "nine cohorts of 1 to 5": dict(
        zip(range(2003, 2012), [1, 2, 3, 2, 4, 1, 5, 3, 4], strict=True)
    ),
    "five cohorts of 1 to 10": {2004: 10, 2006: 1, 2007: 7, 2009: 2, 2011: 5},
    "four cohorts of 10": dict.fromkeys(range(2009, 2013), 10),
    "two cohorts of 3 and 6": {2005: 3, 2009: 6},
}
TREND = 0.25  # a period, in the treated; the errors' standard deviation is about 1.2


def fit(data):
    return dml.did("y ~ start", data, **PANEL).fit(n_jobs=1)


def covers(results):
    band = results.conf_int(simultaneous=True)
    return bool(((band[0] <= 0) & (band[1] >= 0)).all())


def draw(sizes, seed):
    data = cohorts(sizes | {0: 50 - sum(sizes.values())}, np.random.default_rng(seed))
    results, trending = fit(data), fit(data.assign(y=data.y + TREND * data.year * (data.start > 0)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        test = results.pretrend_test()
    found = {
        "Size": bool(test.pvalue < 0.05),
        "Power": bool(trending.pretrend_test().pvalue < 0.05),
        "Declined": bool(caught),
        "Band, all cells": covers(results),
        "Band, event study": covers(results.aggregate("dynamic")),
    }
    return [found]


def seconds(count):
    """Return the least time of a fit and event study of 400 units in `count` cohorts."""
    sizes = {2000 + 2 * k: 300 // count for k in range(1, count + 1)} | {0: 100}
    data, times = cohorts(sizes, np.random.default_rng(0), 2 * count), []
    for _ in range(7):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            results = fit(data)
            results.aggregate("dynamic")
        times.append(time.process_time() - start)
    return {"Cells": f"{len(results.params):,}", "Seconds": f"{min(times):.2f}"}


if __name__ == "__main__":
    options, table = arguments(__doc__, draws=400), []
    for name, sizes in SIZES.items():
        if options.only in name:
            draws = simulate(f"event study {name}", partial(draw, sizes), options)
            figures = {k: with_error(draws[k]) for k in draws.columns.drop("seed")}
            table.append({"Design": name, "Draws": len(draws), **figures})
    costs = [seconds(count) for count in (12, 24)] if options.only in "cells" else []
    publish("event_studies", "event_studies", options, table, costs)
