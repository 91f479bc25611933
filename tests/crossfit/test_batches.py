"""Fits that go to a worker together give what they give alone."""

from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import dml_ustat.formula.api as dml
from dml_ustat import datasets
from dml_ustat.crossfit import batches
from dml_ustat.learners.auto import trees
from dml_ustat.learners.auto.columns import MainColumns

from ..helpers import assert_same, people

ONE = {"n_rep": 1, "n_jobs": 1}


def test_quantile_levels_share_their_bins_and_keep_their_digits(monkeypatch):
    model = dml.qte("y ~ d | x1 + x2", people(600), q=[0.3, 0.5, 0.7], weights="w")
    calls, binned = [], trees._binned
    monkeypatch.setattr(trees, "_binned", lambda *args: calls.append(1) or binned(*args))
    together = model.fit("lightgbm", **ONE)
    shared = len(calls)
    monkeypatch.setattr(batches, "_MOST_FITS", 1)
    assert_same(model.fit("lightgbm", **ONE), together)
    assert len(calls) - shared == together.info["fits"]
    assert shared == together.info["fits"] - 2 * 2 * 5  # two more levels, by arm and fold


def test_the_cells_of_a_balanced_panel_share_the_bins_of_the_never_treated(monkeypatch):
    firms = datasets.simulate("adoption", 400)
    model = dml.did(firms.attrs["formula"], firms, unit="firm", time="year")
    calls, binned = [], trees._binned
    monkeypatch.setattr(trees, "_binned", lambda *args: calls.append(1) or binned(*args))
    together = model.fit("lightgbm", **ONE)
    assert len(calls) == (1 + 3) * 5 < together.info["fits"]  # they, and each cohort, by fold
    monkeypatch.setattr(batches, "_MOST_FITS", 1)
    assert_same(model.fit("lightgbm", **ONE), together)


def test_a_learner_that_writes_on_its_features_spoils_no_other_fit():
    def cubed_in_place(x):
        x **= 3
        return x

    def fit(cube):
        learner = make_pipeline(FunctionTransformer(cube), LinearRegression())
        return dml.plr("y ~ d | x1 + x2", people()).fit(learner, **ONE)

    assert_same(fit(cubed_in_place), fit(lambda x: x**3))


def test_held_out_points_are_expanded_once_for_all_levels_with_the_same_digits(monkeypatch):
    model = dml.qte("y ~ d | x1 + x2", people(600), q=[0.3, 0.5, 0.7])
    calls, expand = [], MainColumns.__call__
    monkeypatch.setattr(MainColumns, "__call__", lambda *args: calls.append(1) or expand(*args))
    together = model.fit("additive", **ONE)
    shared = len(calls)
    monkeypatch.setattr(batches, "_MOST_FITS", 1)
    assert_same(model.fit("additive", **ONE), together)
    assert len(calls) - 2 * shared == 2 * (2 * 2 * 5)  # training and held-out rows


def test_a_fit_of_both_arms_shares_its_bins_with_the_propensity_score(monkeypatch):
    model = dml.ate("y ~ d | x1 + x2", people(4000))  # with fewer, they differ in their bins
    calls, binned = [], trees._binned
    monkeypatch.setattr(trees, "_binned", lambda *args: calls.append(1) or binned(*args))
    together = model.fit(**ONE)
    shared = len(calls)
    monkeypatch.setattr(batches, "_MOST_FITS", 1)
    assert_same(model.fit(**ONE), together)
    assert len(calls) - 2 * shared == 5
