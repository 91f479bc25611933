"""Every kind of plot, with long and hostile names and many categories."""

import itertools
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text

import dml_ustat.formula.api as dml
from dml_ustat import compare, datasets

from ..helpers import QUICK, people

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")
LONG = "share of R&D_spending in 100% of #turnover {$1} as the head office reported it in the year"


def figures():
    """Yield the name and the figure of each kind of plot."""
    data, y, d = people(1500), f"Q('y {LONG}')", f"Q('d {LONG}')"
    data = data.assign(g=[f"{LONG[:50]} {k % 30}" for k in range(1500)], arm=data.home % 3)
    data[f"y {LONG}"], data[f"d {LONG}"] = data.y * (1 + data.index % 30 / 30), data.d
    ate, gini = dml.ate(f"{y} ~ {d} | x1 + g", data), dml.gini(f"{y} ~ x1 + g", data)
    ate, gini = ate.fit("linear", n_rep=2, n_jobs=1), gini.fit(**QUICK)
    for kind in ("coefficients", "splits", "overlap", "balance"):
        yield kind, ate.plot(kind)
    yield from ((kind, gini.plot(kind)) for kind in ("lorenz", "types"))
    yield "compare", compare({f"{LONG} {k}": gini for k in range(3)}).plot()
    yield "groups", ate.conditional_effects("g").plot()
    yield "effect", ate.conditional_effects("bs(x1, df=4)").plot()
    yield "sensitivity", ate.sensitivity(benchmark={LONG: "x1"}).plot()
    yield "arms", dml.ate("y ~ C(arm) | x1", data).fit(**QUICK).plot("overlap")
    yield "roc", dml.auc("s ~ x3", data).fit(**QUICK).plot()
    yield "curve", dml.qte(f"{y} ~ d | x1", data, q=[0.25, 0.5, 0.75]).fit(**QUICK).plot()
    selection = dml.sample_selection("seen ~ x2 | propensity(s ~ x2 + x3)", data)
    yield "selection", selection.fit(**QUICK).plot("selection")
    panel = datasets.simulate("adoption", 200)
    yield "event", dml.did("y ~ start", panel, unit="firm", time="year").fit().plot()


def boxes(figure):
    """Return the extent of every text that is drawn, but for the numbers on contours."""
    figure.canvas.draw()
    (ax,) = figure.axes
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label] * ax.axison
    texts += [text for text in ax.texts if not text.get_rotation()]
    for axis, (low, high) in ((ax.xaxis, sorted(ax.get_xlim())), (ax.yaxis, sorted(ax.get_ylim()))):
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        texts += [label for place, label in ticks if low <= place <= high and ax.axison]
    texts += ax.get_legend().findobj(Text) if ax.get_legend() else []
    return [text.get_window_extent().padded(-1) for text in texts if text.get_text()]


def test_no_text_overlaps_other_text_or_leaves_the_figure():
    for kind, figure in figures():
        found = boxes(figure)
        assert not any(a.overlaps(b) for a, b in itertools.combinations(found, 2)), kind
        corners = np.array([box.get_points() for box in found])
        assert corners.min() > -2 and (corners[:, 1] < figure.bbox.max + 2).all(), kind
        plt.close(figure)


@pytest.mark.skipif(not (shutil.which("latex") and shutil.which("dvipng")), reason="needs LaTeX")
def test_under_usetex_all_text_compiles_and_percent_signs_survive():
    texts = set()
    with plt.rc_context({"text.usetex": True}):
        for _, figure in figures():
            texts |= {text.get_text() for text in figure.findobj(Text)}
            plt.close(figure)
        figure = plt.figure()
        figure.text(0, 0, " ".join(sorted({w for text in texts for w in text.split("\n")})), size=1)
        figure.canvas.draw()
    plt.close(figure)
    assert not [text for text in texts if "%" in text.replace(r"\%", "")]
