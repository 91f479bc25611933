from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat import Gini, datasets
from dml_ustat.errors import OptionError

from ..helpers import QUICK, Spy, assert_near, assert_same, naive_pair_means, people


def tied(n=60):
    data = people(n)
    return data.assign(y=data.y.round(), x1=data.x1.round(), w=data.w / data.w.mean())


def check(results, top, bottom, weights, name):
    value = weights @ top / (weights @ bottom)
    assert_allclose(results.params[name], value, atol=1e-10)
    assert_allclose(
        results.influence[name], 2 * (top - value * bottom) / np.mean(weights * bottom), atol=1e-10
    )


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("clustered", [False, True])
def test_within_folds_equals_a_double_loop(weighted, clustered):
    data = tied()
    w, cluster = data.w.to_numpy() ** weighted, (data.home if clustered else data.index).to_numpy()
    y, g, folds = data.y.to_numpy(), data.x1.to_numpy() + 5, cluster % 3
    model = dml.gini("y ~ x1", data, weights=w, cluster=cluster if clustered else None)
    results = model.fit(folds=folds, predictions={"outcome": g})
    for name, score, labels in (("iop", g, folds), ("total", y, 0 * folds)):
        top = naive_pair_means(
            lambda i, j, s=score: np.sign(s[i] - s[j]) * (y[i] - y[j]), w, cluster, labels
        )
        check(results, top, naive_pair_means(lambda i, j: y[i] + y[j], w, cluster, labels), w, name)
    assert_allclose(results.params["relative"], results.params["iop"] / results.params["total"])
    totals = np.bincount(cluster, w * results.influence["iop"]) / len(w)
    count = len(set(cluster))
    assert_allclose(
        results.bse["iop"] ** 2, totals @ totals * (count / (count - 1) if clustered else 1)
    )


class Steps(Spy):
    """Rounded predictions, so that they tie; each fit is kept."""

    def fit(self, x, y, sample_weight=None):
        super().fit(x, y).entry_["model"] = self
        return self

    def predict(self, x):
        return super().predict(x).round()


@pytest.mark.parametrize("clustered", [False, True])
def test_all_pairs_equals_a_double_loop(clustered):
    data = people(60).eval("w = w / w.mean()")
    cluster = (data.home if clustered else data.index).to_numpy()
    Spy.log.clear()
    model = dml.gini(
        "y ~ x1 + x2", data, weights="w", cluster=cluster if clustered else None, pairs="all"
    )
    results = model.fit(Steps(), n_folds=3, n_rep=1, n_jobs=1)
    x, y, w = data[["x1", "x2"]].to_numpy(), data.y.to_numpy(), data.w.to_numpy()
    fits = [f for f in Spy.log if len(f["trained"]) < 60]
    assert len(fits) == 15
    folds = results.folds[0].to_numpy()

    def gap(i, j):
        blind = [f for f in fits if not {x[i, 0], x[j, 0]} & f["trained"]]
        whole = [f for f in blind if not set(x[folds == folds[i], 0]) & f["trained"]]
        (fit,) = whole if folds[i] == folds[j] else blind
        g = fit["model"].predict(x[[i, j]])
        return np.sign(g[0] - g[1]) * (y[i] - y[j])

    top, bottom = (
        naive_pair_means(k, w, cluster, 0 * folds) for k in (gap, lambda i, j: y[i] + y[j])
    )
    check(results, top, bottom, w, "iop")


@pytest.mark.filterwarnings("ignore:The out-of-fold R2")  # the predictions are stamps
@pytest.mark.filterwarnings("ignore:.*clusters count as")
@pytest.mark.parametrize("pairs", ["within", "all"])
def test_each_pair_is_used_once_with_a_fit_that_saw_neither_row(pairs):
    data, used = people(50), Counter()

    class Stamp(Spy):
        def fit(self, x, y, sample_weight=None):
            self.number_ = len(Spy.log)
            return super().fit(x, y)

        def predict(self, x):
            return self.number_ + 1.25 + np.tanh(x[:, 0]) / 8

    class Watched(Gini):
        def pair_moment(self, params, i, j):
            if Spy.log and params[0] == 0:
                fits = [side.fitted["outcome"].astype(int) - 1 for side in (i, j)]
                used.update(zip(i.rows, j.rows, *fits, strict=True))
            return super().pair_moment(params, i, j)

    Spy.log.clear()
    results = Watched.from_formula("y ~ x1", data, cluster="home", pairs=pairs).fit(
        Stamp(), n_folds=3, n_rep=1, n_jobs=1
    )
    folds = results.folds[0]
    expected = [
        (i, j) for i, j in combinations(range(50), 2)
        if data.home[i] != data.home[j] and (pairs == "all" or folds[i] == folds[j])
    ]  # fmt: skip
    assert sorted(key[:2] for key in used.elements() if key[0] < key[1]) == expected
    for i, j, fit_i, fit_j in used:
        assert fit_i == fit_j and not {data.x1[i], data.x1[j]} & Spy.log[fit_i]["trained"]


def test_a_fixed_score_uses_all_pairs_and_the_outcome_itself_gives_the_total(data):
    results = dml.gini("y ~ x1", data, weights="w").fit(predictions={"outcome": data.y})
    assert results.folds is None
    assert_allclose(results.params["iop"], results.params["total"])
    assert_allclose(results.plugin, results.params)
    assert results.bse["relative"] < 1e-12


def test_all_pairs_refuses_out_of_fold_predictions(data):
    with pytest.raises(OptionError, match="more than one fold"):
        dml.gini("y ~ x1", data, pairs="all").fit(
            folds=data.index % 5, predictions={"outcome": data.x1}
        )


@pytest.mark.parametrize("seed", range(5))
def test_scale_of_income_and_monotone_scores_do_not_matter(seed):
    data = people(80, seed)
    fits = [
        dml.gini("y ~ x1", data.assign(y=data.y * c), cluster="home").fit(
            predictions={"outcome": g}
        )
        for c, g in ((1, data.x1), (1e9, np.exp(data.x1)))
    ]
    assert_same(*fits, 1e-10)


def test_decomposition_is_the_papers(data):
    results = dml.gini("y ~ x1 + x2", data).fit(**QUICK | {"n_rep": 3})
    x, y = np.c_[np.ones(400), data.x1, data.x2], data.y.to_numpy()
    g = x @ np.linalg.lstsq(x, y, rcond=None)[0]
    order, scale = np.sign(g[:, None] - g), 2 * 399 * y.sum()
    terms = results.decomposition()
    assert_allclose(results.plugin["iop"], np.abs(g[:, None] - g).sum() / (2 * 399 * g.sum()))
    assert_allclose(terms.regularization, (order * ((y - g)[:, None] - (y - g))).sum() / scale)
    assert_allclose(terms.denominator, 0, atol=1e-12)
    assert_allclose(terms.sum(axis=1), results.split_params.iop - results.plugin["iop"])
    gap = results.split_params.relative - results.plugin["relative"]
    assert_allclose(results.decomposition(relative=True).sum(axis=1), gap)


def test_bias_correction():
    data = datasets.simulate("weak_signal", 1000, 1)
    model = dml.gini("y ~ .", data)
    results = model.fit(n_rep=2, n_jobs=1)
    corrected, plain = results.bias_corrected(), results.tidy()
    assert list(corrected.columns) == ["estimate", "lower", "upper"]
    assert corrected.lower["iop"] < plain.estimate["iop"] < corrected.estimate["iop"]
    assert corrected.lower["iop"] < data.attrs["truth"] < corrected.upper["iop"]
    assert "bias_corrected()" in str(results)
    with pytest.raises(OptionError, match="not valid with the learner 'tree'"):
        model.fit("tree", n_rep=1, n_folds=2, n_jobs=1).bias_corrected()


def test_a_clear_ranking_needs_no_correction():
    from benchmarks.designs import incomes, lognormal_gini

    results = dml.gini("y ~ .", incomes(4000, np.random.default_rng(0))).fit(n_rep=1, n_jobs=1)
    assert_near(results, lognormal_gini(0.5), within=0.024)
    assert "bias_corrected" not in str(results)
    assert results.bias_corrected().estimate["iop"] - results.params["iop"] < results.bse["iop"] / 2
