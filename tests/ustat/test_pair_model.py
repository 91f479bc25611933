import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dml_ustat.formula.api as dml
from dml_ustat import Nuisance, PairModel
from dml_ustat.errors import EstimationError

from ..helpers import NO_FIT, QUICK, assert_near, assert_same, naive_pair_means, people


class MeanDifference(PairModel):
    param_names = ["gmd"]

    def nuisances(self, sample):
        return {"outcome": Nuisance(sample.outcome)}

    def pair_moment(self, params, i, j):
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        return order * (i.outcome - j.outcome) - params[0]


class PlugIn(MeanDifference):
    param_names = ["iop"]

    def pair_moment(self, params, i, j):
        a, b = i.fitted["outcome"], j.fitted["outcome"]
        return params[0] * (a + b) - np.abs(a - b)


class Adjusted(PlugIn):
    def linearization(self, params, i, j):
        order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
        return {"outcome": (params[0] - order, params[0] + order)}


def test_an_asymmetric_moment_is_symmetrised():
    class Lopsided(PairModel):
        param_names = ["m"]

        def pair_moment(self, params, i, j):
            return i.outcome * j.controls[:, 0] ** 2 - params[0]

    data = people(40).eval("w = w / w.mean()")
    y, x, w, home = (data[k].to_numpy() for k in ("y", "x1", "w", "home"))
    with pytest.warns(UserWarning, match="13 clusters count as"):
        results = Lopsided.from_formula("y ~ x1", data, weights="w", cluster="home").fit()
    rows, ones = (
        naive_pair_means(k, w, home, 0 * home)
        for k in (lambda i, j: (y[i] * x[j] ** 2 + y[j] * x[i] ** 2) / 2, lambda i, j: 1)
    )
    assert_allclose(results.params["m"], np.mean(w * rows))
    assert_allclose(results.influence["m"], 2 * (rows - results.params["m"] * ones), atol=1e-9)


@pytest.mark.parametrize("pairs", ["within", "all"])
def test_the_general_adjustment_reproduces_gini(data, pairs):
    options = {"weights": "w", "cluster": "home", "pairs": pairs}
    ours = Adjusted.from_formula("y ~ x1 + x2", data, **options).fit(**QUICK)
    gini = dml.gini("y ~ x1 + x2", data, **options).fit(**QUICK)
    assert_allclose(
        [ours.params["iop"], ours.bse["iop"]], [gini.params["iop"], gini.bse["iop"]], rtol=1e-9
    )


@pytest.mark.parametrize("first_step", ["linear", "additive"])
def test_adjustment_for_a_restricted_first_step(first_step):
    """The target is the mean difference of the best linear or additive fit, here 10 + x1."""

    class Restricted(MeanDifference):
        def pair_moment(self, params, i, j):
            return np.abs(i.fitted["outcome"] - j.fitted["outcome"]) - params[0]

        def linearization(self, params, i, j):
            order = np.sign(i.fitted["outcome"] - j.fitted["outcome"])
            return {"outcome": (order, -order)}

    Restricted.first_step = first_step
    data = people(4000)
    # Uncorrelated with every additive function, but not with the rank of x1 + x2.
    left_out = data.x1 * (data.x2**2 - 1) + data.x2 * (data.x1**2 - 1)
    data["y"] = data.x1 + data.x2 + left_out + data.x3
    model = Restricted.from_formula("y ~ x1 + x2", data, partners=40)
    shrunk = {"outcome": 0.8 * (data.x1 + data.x2)}
    truth = 2 * np.sqrt(2 / np.pi)
    assert_near(model.fit(n_rep=1, n_jobs=1), truth, within=0.2)
    assert_near(model.fit(predictions=shrunk), truth, within=0.2)
    Restricted.first_step = "nonparametric"
    assert model.fit(predictions=shrunk).params["gmd"] < truth - 0.2


def test_the_plug_in_moment_is_flagged():
    data = people(3000).eval("y = 8 + x1 + x2 + x3")
    truth = {"outcome": 8 + data.x1 + data.x2}
    checks = [
        m.from_formula("y ~ x1 + x2", data, partners=20).check_orthogonality(predictions=truth)
        for m in (PlugIn, Adjusted)
    ]
    assert [c.orthogonal["outcome"] for c in checks] == [False, True]


def test_sampled_partners_count_their_variance():
    """A degenerate kernel has no other variance: each of n * k / 2 pairs adds variance 1."""

    class Product(PairModel):
        param_names = ["m"]

        def pair_moment(self, params, i, j):
            return i.outcome * j.outcome - params[0]

    fits = [
        Product.from_formula("x1 ~ x2", people(300, s), partners=4).fit(random_state=s)
        for s in range(80)
    ]
    spread, se = np.std([f.params["m"] for f in fits]), np.mean([f.bse["m"] for f in fits])
    assert_allclose(spread, np.sqrt(1 / 600), rtol=0.25)
    assert spread < se < 1.7 * spread


def test_memory_is_bounded_and_large_samples_are_sampled():
    data = people(3000)
    model = MeanDifference.from_formula("y ~ x1", data, partners="all")
    tracemalloc.start()
    exact = model.fit(predictions={"outcome": data.x1})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000**2 * 8 / 4
    sampled = MeanDifference.from_formula("y ~ x1", data, partners=100).fit(
        predictions={"outcome": data.x1}
    )
    assert abs(sampled.params["gmd"] - exact.params["gmd"]) < 0.5 * exact.bse["gmd"]
    assert "100 per observation" in str(sampled)


def test_sampled_partners_ignore_row_order(data):
    fits = [
        MeanDifference.from_formula("y ~ x1", f, partners=10).fit(predictions={"outcome": f.x1})
        for f in (data, data[::-1])
    ]
    assert_same(*fits, 1e-10)


def test_a_nonlinear_pair_moment(data):
    class Logged(MeanDifference):
        def pair_moment(self, params, i, j):
            return super().pair_moment(np.exp(params), i, j)

    a, b = (m.from_formula("y ~ x1 + x2", data).fit(**QUICK) for m in (MeanDifference, Logged))
    assert_allclose([b.params, b.bse], [np.log(a.params), a.bse / a.params], rtol=1e-6)


def test_a_wrong_shape_is_caught_before_fitting(data):
    class Wrong(MeanDifference):
        def pair_moment(self, params, i, j):
            return i.controls - j.outcome

    with pytest.raises(EstimationError, match="broadcast"):
        Wrong.from_formula("y ~ x1", data).fit(**NO_FIT)
