"""Fixed effects and two-way clusters, beside DoubleML with LightGBM."""

import resource
import time
from functools import partial

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

import dml_ustat.formula.api as dml

from .contests import LIGHTGBM
from .harness import ONE_SPLIT, arguments, coverage_rows, measure, publish, row, simulate
from .panel_designs import CONTROLS, fixed_effects, staggered, two_way

X = CONTROLS.split(" + ")
EFFECTS = f"y ~ d | {CONTROLS} | firm + year"
PANEL = {"unit": "firm", "time": "year"}


def learners(seed):
    from lightgbm import LGBMClassifier, LGBMRegressor

    np.random.seed(seed)  # noqa: NPY002  (DoubleML draws its folds from the global generator)
    settings = LIGHTGBM | {"n_jobs": 1, "verbose": -1, "random_state": seed}
    return LGBMRegressor(**settings), LGBMClassifier(**settings)


def peer_row(label, estimate, se, truth):
    error = estimate - truth
    return {"label": label, "error": error, "se": se, "covers": bool(abs(error) < 1.96 * se)}


def absorbed(units, periods, hidden, seed):
    from doubleml.data import DoubleMLPanelData
    from doubleml.plm import DoubleMLPLPR

    data = fixed_effects(units, np.random.default_rng(seed), periods, hidden=hidden)
    ours = dml.plr(EFFECTS, data).fit(random_state=seed, **ONE_SPLIT)
    # The peer has no year effects, so it gets the year as a control.
    panel = DoubleMLPanelData(
        data.assign(t=1.0 * data.year), "y", "d", "year", "firm", [*X, "t"], static_panel=True
    )
    peer = DoubleMLPLPR(panel, *[learners(seed)[0]] * 2).fit()
    return [row("`plr`", ours, 1), peer_row("DoubleMLPLPR", peer.coef[0], peer.se[0], 1)]


def crossed(seed):
    from doubleml import DoubleMLData, DoubleMLPLR

    data = two_way(40, np.random.default_rng(seed))
    model = dml.plr(f"y ~ d | {CONTROLS}", data, cluster=["firm", "year"])
    ours = model.fit(random_state=seed, **ONE_SPLIT)
    arrays = DoubleMLData(data, "y", "d", X, cluster_cols=["firm", "year"])
    peer = DoubleMLPLR(arrays, *[learners(seed)[0]] * 2, n_folds=2).fit()
    return [row("`plr`", ours, 1), peer_row("DoubleMLPLR, 2 by 2", peer.coef[0], peer.se[0], 1)]


def cost(kind, units):
    """Return the seconds and the peak megabytes of a process that fits ten periods."""
    rng = np.random.default_rng(0)
    if kind == "plr":
        build = partial(dml.plr, EFFECTS)
        data, small = (fixed_effects(size, rng, 10) for size in (units, 100))
    else:
        build = partial(dml.did, f"y ~ start | {CONTROLS}", **PANEL)
        data, small = (staggered(size, rng, 10, (2004, 2006, 2008)) for size in (units, 500))
    build(small).fit("linear", **ONE_SPLIT)  # so that imports are not timed
    start = time.process_time()
    build(data).fit("linear", n_jobs=1)
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_a_new_process(kind, units):
    with ProcessPoolExecutor(1) as executor:
        return executor.submit(cost, kind, units).result()


def growth(options):
    for kind in ("plr", "did"):
        (small, _), (large, memory) = (
            measure(f"panels {kind} {units}", partial(in_a_new_process, kind, units), options)
            for units in (10_000, 100_000)
        )
        yield {
            "A million observations, `linear`, five splits": f"`{kind}`",
            "Seconds": f"{large:.0f}",
            "Times that of a tenth": f"{large / small:.1f}",
            "Peak MB": f"{memory:,.0f}",
        }


DESIGNS = {
    "600 units, 3 periods": partial(absorbed, 600, 3, False),
    "300 units, 5 periods, hidden effects": partial(absorbed, 300, 5, True),
    "two-way, 40 by 40": crossed,
}

if __name__ == "__main__":
    options = arguments(__doc__, draws=150)
    table = []
    for name, draw in DESIGNS.items():
        if options.only in name:
            table += coverage_rows(simulate(f"panels {name}", draw, options), Design=name)
    costs = list(growth(options)) if options.only in "growth" else []
    publish("panels", "panels", options, table, costs)
