"""Difference in differences on panels and repeated cross-sections, also when whole states adopt."""

from functools import partial

import numpy as np

import dml_ustat.formula.api as dml

from .harness import ONE_SPLIT, arguments, coverage_rows, publish, row, simulate
from .panel_designs import CASTLE, CONTROLS, MEDICAID, linear, sections, staggered, states
from .panels import X, learners, peer_row

PANEL = {"unit": "firm", "cluster": "state"}
BY_STATE = {"panel": False, "cluster": "state"}
DESIGNS = {  # how to draw the data, the model's options, and the number of draws
    "50 states, linear trend": (partial(states, CASTLE, periods=11, curve=linear), PANEL, 400),
    "50 states, curved trend": (partial(states, CASTLE, periods=11), PANEL, 400),
    "1,400 counties in 46 states": (partial(states, MEDICAID, periods=5, members=30), PANEL, 200),
    "cross-sections of 1,000": (partial(sections, 1000), {"panel": False}, 200),
    "cross-sections in 46 states": (
        partial(states, MEDICAID, periods=5, members=15, panel=False),
        BY_STATE,
        200,
    ),
}


def draw(design, settings, seed):
    model = dml.did(
        f"y ~ start | {CONTROLS}", design(rng=np.random.default_rng(seed)), time="year", **settings
    )
    results = model.fit(random_state=seed, **ONE_SPLIT)
    found = [row("overall", results.aggregate(), 1)]
    if "cluster" in settings:
        cohorts = results.aggregate("group")
        size, name = (4, "2008") if "2008" in cohorts.params else (3, "2004")
        found.append(row(f"cohort of {size}", cohorts, 1, cohorts.params.index.get_loc(name)))
    return found


def adoption(seed):
    from doubleml.data import DoubleMLPanelData
    from doubleml.did import DoubleMLDIDMulti

    data = staggered(1000, np.random.default_rng(seed), periods=3, starts=(2002, 2003))
    ours = dml.did(f"y ~ start | {CONTROLS}", data, unit="firm", time="year").fit(
        random_state=seed, **ONE_SPLIT
    )
    coded = data.assign(start=data.start.replace(0, np.inf))
    panel = DoubleMLPanelData(coded, "y", "start", "year", "firm", X)
    peer = DoubleMLDIDMulti(panel, *learners(seed)).fit().aggregate("eventstudy")
    overall = peer.overall_aggregated_framework
    return [
        row("overall", ours.aggregate("dynamic"), 1.25),
        peer_row("DoubleMLDIDMulti", overall.thetas[0], overall.ses[0], 1.25),
    ]


if __name__ == "__main__":
    options = arguments(__doc__, draws=200)
    table = []
    for name, (design, settings, count) in DESIGNS.items():
        if options.only in name:
            own, count = partial(draw, design, settings), count * options.draws // 200
            table += coverage_rows(simulate(f"did {name}", own, options, count), Design=name)
    if options.only in (name := "1,000 units, 3 periods"):
        draws = simulate(f"did {name}", adoption, options, 2 * options.draws)
        table += coverage_rows(draws, Design=name)
    publish("did", "did", options, table)
