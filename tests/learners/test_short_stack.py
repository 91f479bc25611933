"""A list of learners is cross-fitted once each, and combined by the out-of-fold errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeRegressor

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat.errors import EstimationError, OptionError

from ..conformance.catalogue import build
from ..helpers import Never, Spy, assert_same, people

ONCE = {"n_rep": 1, "n_jobs": 1}
TREE = DecisionTreeRegressor(max_depth=2, min_samples_leaf=20)
LISTED = ["linear", ("tree", TREE)]


@pytest.fixture
def data():
    return people(600).eval("y = y + 3 * (x1 > 0.5)")


def test_the_weights_solve_the_constrained_least_squares(data):
    model = dml.ate("y ~ d | x1 + x2", data, weights="w")
    results = model.fit([*LISTED, "ridge"], **ONCE)
    alone = {"linear": "linear", "tree": TREE, "ridge": "ridge"}
    own = [model.fit(learner, **ONCE).predictions["outcome1"][0] for learner in alone.values()]
    members, weights = np.column_stack(own), data.w * data.d

    def loss(shares):
        return np.average((data.y - members @ shares) ** 2, weights=weights)

    total = {"type": "eq", "fun": lambda shares: shares.sum() - 1}
    best = minimize(loss, np.full(3, 1 / 3), bounds=[(0, 1)] * 3, constraints=total, tol=1e-12)
    found = results.stack_weights.loc["outcome1"]
    assert list(found.index) == list(alone) and 0.1 < found["tree"] < 0.9
    assert_allclose(found, best.x, atol=1e-3)
    assert_allclose(results.predictions["outcome1"][0], members @ found)
    given = model.fit(predictions=results.predictions, folds=results.folds)
    assert_same(given, results, rtol=1e-9)


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ d | x1 + x2", {"cluster": ["a", "b"]}), ("y ~ d | x1 + x2 | a", {})],
    ids=["two-way", "fixed effects"],
)
def test_the_stack_is_no_worse_than_its_best_member(data, formula, options):
    data = data.assign(a=data.index % 29, b=data.index % 31)
    data["y"] += 5 * np.sin(data.a) * (not options)
    results = dml.plr(formula, data, **options).fit(LISTED, **ONCE)
    best = np.min([own.scores.rmse for own in results.by_learner().values()], axis=0)
    assert (results.scores.rmse <= 1.001 * best).all()


def test_by_learner_is_each_learners_own_fit_and_fits_nothing(data):
    model = dml.ate("y ~ d | x1 + x2", data)
    Spy.log.clear()
    results = model.fit(["auto", Spy()], n_folds=3, **ONCE)
    assert len(Spy.log) == 9
    members = results.by_learner()
    assert len(Spy.log) == 9 and list(members) == ["auto", "Spy"]
    assert_same(members["auto"], model.fit(n_folds=3, **ONCE))
    assert_same(
        members["Spy"].group_effects("z"), model.fit(Spy(), n_folds=3, **ONCE).group_effects("z")
    )


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")
@pytest.mark.parametrize("name", dml.__all__)
def test_every_model_takes_a_list(name):
    model = build(getattr(dml, name).__self__, people())
    alone = model.fit("linear", **ONCE)
    assert_same(model.fit(["linear"], **ONCE), alone, rtol=1e-9)
    results = model.fit(LISTED, **ONCE)
    assert_allclose(results.stack_weights.sum(axis=1), 1)
    linear, tree = (own.params for own in results.by_learner().values())
    assert (np.abs(linear - alone.params) <= alone.bse / 2).all() and not tree.equals(linear)


def test_lists_in_a_dict_the_table_and_the_file(data, tmp_path):
    results = dml.plr("y ~ d | x1 + x2", data).fit(
        {"outcome": LISTED, "treatment": "ridge"}, **ONCE
    )
    members = results.by_learner()
    assert list(members["tree"].scores.learner) == ["tree", "ridge"]
    results.save(tmp_path / "r.dml")
    loaded = dml_ustat.load(tmp_path / "r.dml")
    text = dml_ustat.table(members | {"Stack": loaded}, footer=["RMSE", "stack weights"]).as_csv()
    weight = results.stack_weights.loc["outcome", "tree"]
    assert f'"Weight of tree, outcome",,,{weight:.2f}' in text and "RMSE, treatment" in text
    with pytest.raises(OptionError, match="right after fit"):
        loaded.by_learner()


def test_kept_learners_predict_the_combination(data):
    results = dml.plr("y ~ d | x1", data).fit(LISTED, keep_learners=True, **ONCE)
    rows = results.folds[0] == 2
    found = results.learners["outcome"][0, 2].predict(data.x1[rows])
    assert_allclose(found, results.predictions["outcome"][0][rows])


class Fragile(LinearRegression):
    def fit(self, x, y, sample_weight=None):
        if x.max() < 99:
            raise ValueError("no outlier")
        return super().fit(x, y)


def test_mistakes_are_named(data):
    model = dml.plr("y ~ d | x1", data.assign(x1=data.x1.mask(data.index == 0, 99.5)))
    for learner, message in [
        ([], "empty list"),
        ({"outcome": []}, "empty list"),
        ([Never(), Never()], "'Never' 2 times"),
        ([Never(), "laso"], "Did you mean 'lasso'"),
        ([Never(), ["ridge"]], "label, learner"),
        ([Never(), LogisticRegression()], "LogisticRegression is a classifier"),
    ]:
        with pytest.raises(OptionError, match=message):
            model.fit(learner, **ONCE)
    with pytest.raises(EstimationError, match="The learner 'Fragile' of 'outcome' failed"):
        model.fit(["linear", Fragile()], **ONCE)
    with pytest.raises(OptionError, match="needs a list"):
        dml.plr("y ~ d | x1", data).fit("linear", **ONCE).by_learner()
    with pytest.raises(OptionError, match="second step"):
        build(dml_ustat.GeneratedPLR, data).fit({"outcome": LISTED}, **ONCE)
