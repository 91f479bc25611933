"""The group lasso before a learner."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression

import dml_ustat.formula.api as dml
from dml_ustat.errors import OptionError
from dml_ustat.learners.group_lasso import _block, _path, selected_terms
from dml_ustat.learners.named import Chosen
from dml_ustat.learners.screening import screened
from dml_ustat.learners.training import Training

QUICK = {"n_rep": 1, "n_folds": 2, "n_jobs": 1}


def training(x, y, weights=None, cluster=None, terms=None):
    weights = np.ones(len(y)) if weights is None else weights / weights.mean()
    terms = np.arange(x.shape[1]) if terms is None else terms
    return Training(x, y, weights, cluster, terms, binary=False, seed=0)


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 6)), columns=list("abcefg"))
    data["d"] = 1.0 * (data.a + 2 * rng.normal(size=400) > 0)
    return data.assign(y=data.d + 2 * data.a + rng.normal(size=400))


def test_the_solution_meets_the_weighted_optimality_conditions():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(300, 6)), rng.exponential(size=300)
    z = np.hstack([_block(x[:, :3], weights), _block(x[:, 3:], weights)])
    y = x[:, 0] + rng.normal(size=300)
    slopes = _path(z, y, weights, [3, 3], np.array([0.2]))[:, 0]
    pull = weights * (y - z @ slopes) @ z / weights.sum()
    assert pull[:3] == pytest.approx(0.2 * 3**0.5 * slopes[:3] / np.linalg.norm(slopes), abs=0.01)
    assert not slopes[3:].any() and np.linalg.norm(pull[3:]) < 0.2 * 3**0.5


def test_the_learner_gets_whole_terms():
    rng, seen = np.random.default_rng(0), []
    codes = rng.integers(4, size=(600, 12))
    x = np.hstack([np.eye(4)[column][:, 1:] for column in codes.T])
    data = training(x, x[:, 7] + rng.normal(size=600), terms=np.arange(12).repeat(3))
    screened(Chosen("spy", seen.append))(data)
    (given,) = seen
    assert set(np.bincount(given.terms)) == {3} and given.x.shape[1] < 24
    assert all((given.x == x[:, [j]]).all(axis=0).any() for j in (6, 7, 8))


def test_a_u_shape_is_kept():
    x = np.random.default_rng(0).normal(size=(300, 10))
    x = np.vstack([x, -x])  # no column is correlated with the target
    assert 4 in selected_terms(training(x, x[:, 4] ** 2 + np.tile(x[:300, 0] > 0, 2)))


def test_weights_decide_what_is_selected():
    rng = np.random.default_rng(0)
    x, first = rng.normal(size=(400, 2)), np.arange(400) < 200
    y = np.where(first, x[:, 0], x[:, 1])
    assert selected_terms(training(x, y, np.where(first, 1, 1e-4))).tolist() == [0]
    assert selected_terms(training(x, y, np.where(first, 1e-4, 1))).tolist() == [1]


def test_the_noise_of_clusters_is_not_taken_for_signal():
    rng, cluster = np.random.default_rng(0), np.arange(40).repeat(15)
    data = training(rng.normal(size=(40, 15))[cluster], rng.normal(size=40)[cluster])
    assert len(selected_terms(replace(data, cluster=cluster))) < 6 < len(selected_terms(data))


@pytest.mark.filterwarnings("ignore:The out-of-fold R2 is negative")
def test_held_out_outcomes_do_not_move_their_predictions(frame):
    folds = np.arange(400) % 2
    spoiled = frame.assign(y=frame.y + 50 * frame.g * (folds == 0))
    one, other = (
        dml.plr("y ~ d | .", data).fit("linear", screen=True, folds=folds, n_jobs=1)
        for data in (frame, spoiled)
    )
    moved = np.ravel(one.record.predictions["outcome"] != other.record.predictions["outcome"])
    assert moved.tolist() == (folds == 1).tolist()


def test_arms_are_screened_and_the_summary_says_so(frame):
    results = dml.ate("y ~ d | .", frame).fit(screen=True, **QUICK)
    assert results.params.iloc[0] == pytest.approx(1, abs=0.3)
    assert "screened auto" in str(results.summary())


def test_a_users_estimator_keeps_its_columns_in_place(frame):
    model = dml.plr("y ~ d | g + f + e + c + b + a", frame)
    results = model.fit(LinearRegression(), screen=True, keep_learners=True, **QUICK)
    slopes = results.learners["outcome"][0, 0].estimators[0].coef_
    assert len(slopes) == 6 and slopes[5] > 1.8 and np.abs(slopes).min() < 1e-12


def test_bad_requests_are_refused(frame, monkeypatch):
    model = dml.plr("y ~ d | .", frame)
    with pytest.raises(OptionError, match="screen must be True or False"):
        model.fit(screen="no")
    monkeypatch.setitem(sys.modules, "celer", None)
    with pytest.raises(OptionError, match="pip install celer"):
        model.fit(screen=True)
