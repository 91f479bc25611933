"""Coverage under survey designs, and the cost of replicate weights."""

import time
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import expit

import dml_ustat.formula.api as dml
from dml_ustat import Survey

from .harness import (
    ONE_SPLIT,
    arguments,
    coverage_rows,
    measure,
    publish,
    row,
    simulate,
    with_error,
)

STRATA, ROWS = 15, 50  # as many strata as a cycle of NHANES has
CONTROLS = "x1 + x2 + x3"
NESTED = Survey(weights="w", cluster="psu", strata="stratum", nest=True)
_LEVELS = np.linspace(-1, 1, STRATA)


def two_stage(seed, psus=2):
    """Draw PSUs in each stratum. Strata and PSUs differ in circumstances, luck and size."""
    rng = np.random.default_rng(seed)
    stratum, psu, _ = np.indices((STRATA, psus, ROWS)).reshape(3, -1)
    n, level = len(psu), _LEVELS[stratum]

    def shared(sd):
        return rng.normal(0, sd, (STRATA, psus))[stratum, psu]

    x1 = level + shared(0.3) + rng.normal(0, 0.7, n)
    x2, x3 = rng.normal(size=(2, n))
    d = rng.random(n) < expit(0.5 * x1 + shared(0.3))
    base = 0.4 * x1 + 0.3 * x2 + shared(0.1) + rng.normal(0, 0.5, n)
    # The subpopulation is a third of the people, and is absent from four PSUs in ten.
    in_domain = (shared(1) > -0.25) & (rng.random(n) < 0.55)
    return pd.DataFrame({
        "stratum": stratum, "psu": psu, "x1": x1, "x2": x2, "x3": x3, "d": 1 * d,
        "w": (1 + stratum % 3) * rng.uniform(0.7, 1.3, n), "base": base, "y": base + 0.5 * d,
        "income": np.exp(base), "in_domain": in_domain,
    })  # fmt: skip


def _gini(values, weights):
    order = np.argsort(values)
    values, weights = values[order], weights[order] / weights.sum()
    ranks = np.cumsum(weights) - weights / 2
    return (weights * values) @ (2 * ranks - 1) / (weights @ values)


@cache
def _ginis():
    """Return the IOp and the Gini, which the population and its random part have in common."""
    people = two_stage(10**6, psus=4000)
    w, mean = people.w.to_numpy(), np.exp(0.4 * people.x1 + 0.3 * people.x2).to_numpy()
    return _gini(mean, w), _gini(people.income.to_numpy(), w)


def two_psus(domain, truths, seed):
    data = two_stage(seed)
    options = {"survey": NESTED, "subset": data.in_domain if domain else None}
    settings = {**ONE_SPLIT, "random_state": seed}
    gini = dml.gini(f"income ~ {CONTROLS}", data, **options).fit(**settings)
    plr = dml.plr(f"y ~ d | {CONTROLS}", data, **options).fit(**settings)
    qte = dml.qte(f"y ~ d | {CONTROLS}", data, q=0.5, **options).fit(**settings)
    return [
        row("Gini, iop", gini, truths[0]),
        row("Gini, total", gini, truths[1], 1),
        row("PLR", plr, 0.5),
        row("QTE, median", qte, 0.5),
    ]


def unequal_clusters(seed):
    """Fourteen clusters, of which the two largest hold half of the rows."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(14), np.round(600 * 0.72 ** np.arange(14)).astype(int))
    x, own_d, own_y = rng.normal(size=(3, len(cluster)))
    shared_d, shared_y = rng.normal(0, 0.7, (2, 14))[:, cluster]
    d = 0.5 * x + shared_d + own_d
    data = pd.DataFrame({"y": d + x + shared_y + own_y, "d": d, "x": x, "cluster": cluster})
    designs = {
        "PLR, cluster=": Survey(cluster="cluster"),
        "PLR, jackknife": Survey(cluster="cluster", method="jackknife"),
    }
    settings = {"n_jobs": 1, "random_state": seed}
    return [
        row(label, dml.plr("y ~ d | x", data, survey=survey).fit("linear", **settings), 1)
        for label, survey in designs.items()
    ]


def seconds(function, formula, replicated):
    """Time building a model and fitting one split on one core, on 100,000 rows."""
    data = two_stage(0, psus=134).iloc[:100_000]
    factors = 1 + np.random.default_rng(0).choice([-0.7, 0, 0, 0.7], (len(data), 80))
    more = {"replicates": factors * data[["w"]].to_numpy(), "method": "sdr"} if replicated else {}
    start = time.process_time()
    function(formula, data, survey=Survey(weights="w", **more)).fit(**ONE_SPLIT)
    return time.process_time() - start


def rounds(model):
    """Time a model without and with replicates, by turns. The first round only warms up."""
    return [[seconds(*model, flag) for flag in (False, True)] for _ in range(4)][1:]


def timings(options):
    models = {
        "PLR": (dml.plr, f"y ~ d | {CONTROLS}"),
        "Gini": (dml.gini, f"income ~ {CONTROLS}"),
        "QTE": (dml.qte, f"y ~ d | {CONTROLS}"),
    }
    for label, model in models.items():
        times = measure(f"replicates {label}", partial(rounds, model), options)
        plain, replicated = np.transpose(times)
        yield {
            "Model": label,
            "Seconds": f"{plain.mean():.1f}",
            "With 80 replicates": f"{replicated.mean():.1f}",
            "Share added": with_error(replicated / plain - 1, 2),
        }


def main():
    options = arguments(__doc__, draws=150)
    designs = {
        "two PSUs": partial(two_psus, False, _ginis()),
        "two PSUs, subpopulation": partial(two_psus, True, _ginis()),
        "14 unequal clusters": unequal_clusters,
    }
    coverage = []
    for name, draw in designs.items():
        if options.only in name:
            count = options.draws * (2 if name == "two PSUs" else 1)  # it is nearest to the aim
            coverage += coverage_rows(
                simulate(f"surveys {name}", draw, options, count), Design=name
            )
    times = list(timings(options)) if options.only in "replicates" else []
    publish("surveys", "surveys", options, coverage, times)


if __name__ == "__main__":
    main()
