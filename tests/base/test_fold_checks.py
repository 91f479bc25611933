"""Folds that hide something from the learner, and learners that do harm."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import dml_ustat.formula.api as dml
from dml_ustat import PLR
from dml_ustat.errors import DataWarning, LearnerWarning, OptionError

from ..helpers import QUICK, assert_same

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.OverlapWarning")


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        (dml.gini, "y ~ x1 + C(firm, Sum)"),
        (dml.ate, "y ~ d | x1 + firm"),
        (dml.plr, "y ~ d | x2 + firm:x1"),
        (dml.sample_selection, "y ~ x1 | propensity(s ~ x1 + x3 + firm)"),
    ],
)
def test_levels_that_lie_inside_clusters(data, function, formula):
    data["firm"] = [f"f{k % 20}x" for k in range(400)]
    with pytest.warns(DataWarning, match="cannot adjust for .*firm.* 100% of the observations"):
        results = function(formula, data, cluster="firm").fit(**QUICK)
    assert "cannot adjust" in results.cautions[0]
    spanning = function(formula, data, cluster="home").fit("ridge", n_rep=1, n_folds=3, n_jobs=1)
    assert not any("cannot adjust" in caution for caution in spanning.cautions)


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.LearnerWarning")
def test_rare_levels_as_a_category_or_as_dummies_made_by_hand(data):
    data["firm"] = data.index // 4
    with pytest.warns(
        DataWarning, match=r"'C\(firm\)', since most observations .* 5 times or fewer"
    ):
        dml.plr("y ~ d | x1 + C(firm)", data).fit(**QUICK)
    with pytest.warns(DataWarning, match="cannot adjust for 'firm_"):
        PLR(data.y, data.d, pd.get_dummies(data.firm // 5, "firm"), cluster=data.firm // 5).fit(
            **QUICK
        )
    few_rare = data.assign(g=np.where(data.index < 6, data.index, 9 + data.index % 3))
    assert not dml.plr("y ~ d | C(g) + bs(x1, df=8)", few_rare).fit(**QUICK).cautions


@pytest.mark.parametrize(
    ("function", "formula", "column"),
    [(dml.auc, "s ~ x1 + x3", "x3"), (dml.plr, "y ~ d | x1", "y"), (dml.gini, "y ~ x1", "x1")],
)
@pytest.mark.filterwarnings("ignore::dml_ustat.errors.LearnerWarning")
def test_folds_cut_from_a_sorted_file(data, function, formula, column):
    blocks = np.arange(400) // 80
    with pytest.warns(DataWarning, match=f"folds are not random.*'{column}'"):
        function(formula, data.sort_values(column)).fit(folds=blocks, **QUICK)
    assert not function(formula, data).fit(folds=blocks, **QUICK).cautions


def test_random_folds_of_unlike_clusters_pass(data):
    data["x1"] += 3 * np.random.default_rng(0).normal(size=40)[data.index // 10]
    model = dml.gini("y ~ x1", data, cluster=data.index // 10)
    assert not model.fit(folds=data.index // 80, **QUICK).cautions


def test_two_folds_leave_none_for_nested_fits(data):
    model = dml.pliv("y ~ [d ~ z] | x1", data, score="iv-type")
    with pytest.warns(LearnerWarning, match="With 2 folds, 'structural'.*n_folds=3"):
        model.fit(n_folds=2, **QUICK)
    assert not model.fit(n_folds=3, **QUICK).cautions


def test_an_arm_in_a_few_clusters(data):
    firm = data.index // 10
    with pytest.warns(DataWarning, match="'d' is 1 in only 6 of 40 clusters"):
        dml.att("y ~ d | x1", data.assign(d=firm < 6), cluster=firm).fit(**QUICK)


@pytest.mark.parametrize(
    ("function", "formula", "role"),
    [(dml.gini, "y ~ x3", "outcome"), (dml.ate, "y ~ d | x3", "propensity")],
)
def test_a_learner_that_does_worse_than_the_mean(data, function, formula, role):
    with pytest.warns(LearnerWarning, match=rf"out-of-fold R2 is negative for '{role}' \(-"):
        function(formula, data).fit({role: DecisionTreeRegressor()}, n_rep=1, n_jobs=1)


@pytest.mark.parametrize("option", ["freq_weights", "fweight", "frequency"])
def test_counts_are_not_pointed_to_sampling_weights(data, option):
    with pytest.raises(OptionError, match="Frequency weights.*repeat"):
        dml.gini("y ~ x1", data, **{option: "w"})


def test_a_pickle_holds_only_the_columns_that_were_read(data):
    results = dml.ate("y ~ d | x1 + z", data.assign(name="Jane Roe"), weights="w").fit(**QUICK)
    for held in (results, results.model):
        assert b"Jane Roe" not in pickle.dumps(held)
        assert data.x3.to_numpy()[:2].tobytes() not in pickle.dumps(held)
    assert_same(pickle.loads(pickle.dumps(results)).group_effects("z"), results.group_effects("z"))
    assert len(results.group_effects("s").params) == 2
