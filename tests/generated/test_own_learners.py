"""A second step and an embedding of the user's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

import dml_ustat.formula.api as dml
from benchmarks import designs
from dml_ustat import datasets
from dml_ustat.errors import OptionError
from dml_ustat.generated.own_embedding import own_embedding
from dml_ustat.learners.training import Training

from ..helpers import Never, Spy, assert_near

ONE = {"n_rep": 1, "n_jobs": 1}


def casf(n, **options):
    data = datasets.simulate("control_function", n)
    shifted = {"counterfactual": lambda df: df.assign(d=df.d + 1)}
    return dml.casf(data.attrs["formula"], data, **shifted, **options)


def test_least_squares_as_a_learner_is_the_linear_dictionary():
    model = casf(1500, dictionary="linear")
    builtin = model.fit({"residual": "linear"}, **ONE)
    own = model.fit({"residual": "linear", "outcome": LinearRegression()}, **ONE)
    assert_allclose(own.params, builtin.params, atol=0.05 * builtin.bse.iloc[0])
    assert_allclose(own.bse, builtin.bse, rtol=0.02)
    assert "LinearRegression" in str(own)


def test_trees_have_a_slope_over_a_window_so_the_first_step_is_corrected():
    data = datasets.simulate("propensity", 4000)
    model = dml.generated_plr(data.attrs["formula"], data, nested=False)
    builtin, trees = (
        model.fit({"propensity": "linear", **more}, **ONE) for more in ({}, {"outcome": "lightgbm"})
    )
    assert_near(trees, 1, within=0.1)
    assert_allclose(trees.bse, builtin.bse, rtol=0.15)
    assert trees.bse["d"] < 0.7 * trees.plain_dml().bse["d"]


def test_a_second_step_never_predicts_the_rows_of_its_fit_in_the_estimate(data):
    Spy.log.clear()
    model = dml.generated_plr("y ~ d | x1 + propensity(d ~ z + x2)", data)
    results = model.fit({"propensity": "linear", "outcome": Spy()}, **ONE)
    fold_of = dict(zip(data.x1, results.folds[0], strict=True))
    trained = [len({fold_of[x] for x in fit["trained"]}) for fit in Spy.log]
    assert sorted(set(trained)) == [3, 4] and trained.count(4) == 5


def test_the_influence_on_a_users_embedding_is_that_of_principal_components():
    z = designs.one_factor(3000, np.random.default_rng(0)).filter(like="z").to_numpy()
    z = StandardScaler().fit_transform(z + np.outer(z[::-1, 0], [1, -1, 1, 0, 0, 0]))
    ones = np.ones(len(z))
    fit = own_embedding(PCA(1), 1).learn(Training(z, ones, ones, None, np.arange(6), False, 0))
    sizes, axes = np.linalg.eigh(z.T @ z / len(z))
    scores, code = z @ axes, fit.codes(z)[:, 0]
    # A row turns the first axis toward the second by the product of its scores over their gap.
    turn = scores[:, -2] * code / (sizes[-1] - sizes[-2])
    toward_second = fit.code_gradient(z, scores[:, [-2]] / sizes[-2] / len(z))
    assert_allclose(fit.influence(z) @ toward_second, turn, atol=0.005)


def test_a_users_embedding_finds_the_slope_and_bad_ones_are_refused():
    data = designs.one_factor(1500, np.random.default_rng(0))
    model = dml.generated_plr("y ~ d | embedding(., dim=1)", data)
    own, builtin = model.fit({"embedding": PCA(1)}, **ONE), model.fit(**ONE)
    assert_near(own, 1, within=0.1)
    assert_allclose(own.bse, builtin.bse, rtol=0.05)
    with pytest.raises(OptionError, match="gives 2 columns.*dim=2"):
        model.fit({"embedding": PCA(2)}, **ONE)
    with pytest.raises(OptionError, match="inverse_transform"):
        model.fit({"embedding": Never()})
    with pytest.raises(OptionError, match="Did you mean 'outcome'"):
        model.fit({"outcom": Never()})
