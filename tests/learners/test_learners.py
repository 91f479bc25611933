from unittest.mock import DEFAULT, Mock

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import dml_ustat.formula.api as dml
from dml_ustat.learners.auto import additive, boosting
from dml_ustat.learners.auto.boxes import indicators, pick
from dml_ustat.learners.auto.candidates import Candidates
from dml_ustat.learners.fold_assignment import assign_folds
from dml_ustat.learners.named import NAMED, choose
from dml_ustat.learners.training import Training

from ..helpers import QUICK, assert_same


def training(x, y, weights=None, cluster=None):
    weights = np.ones(len(y)) if weights is None else weights / weights.mean()
    return Training(x, y, weights, cluster, np.arange(x.shape[1]), set(y) <= {0, 1}, 0)


def test_loglinear_obeys_weights():
    rng = np.random.default_rng(0)
    x, flip = rng.normal(size=(800, 3)), rng.random(800) < 0.3
    y = np.exp(0.5 * x[:, 0] * np.where(flip, -1, 1))
    predicted = NAMED["loglinear"](training(x, y, np.where(flip, 1e-6, 1)))(x)
    np.testing.assert_allclose(predicted, np.exp(0.5 * x[:, 0]), rtol=1e-4)


@pytest.mark.parametrize("name", [name for name in NAMED if name != "loglinear"])
@pytest.mark.parametrize("binary", [False, True])
def test_every_learner_learns_and_obeys_weights(name, binary):
    rng = np.random.default_rng(0)
    x, flip = rng.normal(size=(800, 3)), rng.random(800) < 0.3
    index = 2 * x[:, 0] * np.where(flip, -1, 1)
    y = 1.0 * (rng.random(800) < expit(index)) if binary else index + rng.normal(size=800)
    predicted = NAMED[name](training(x, y, np.where(flip, 0.01, 1)))(x)
    truth = expit(2 * x[:, 0]) if binary else 2 * x[:, 0]
    assert np.mean((predicted - truth) ** 2) < 0.2 * truth.var()
    assert not binary or 0 <= predicted.min() <= predicted.max() <= 1


@pytest.mark.parametrize(
    "mean",
    [
        lambda x: np.sin(2 * x[:, 0]) + x[:, 1] ** 2,
        lambda x: x[:, 0] * x[:, 1],
        lambda x: 2.0 * (x[:, 0] > 0) * (x[:, 1] > 0.5) + np.floor(x[:, 2]),
        lambda x: 1.5 * np.sign(x[:, 0] * x[:, 1]),
    ],
)
def test_auto_finds_curves_interactions_and_steps(mean):
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, 3000, 6))
    predicted = NAMED["auto"](training(x, mean(x) + rng.normal(size=3000)))(new)
    assert np.mean((predicted - mean(new)) ** 2) < 0.1 * mean(new).var()


@pytest.mark.parametrize("binary", [False, True])
def test_auto_does_not_blur_a_joint_threshold(binary):
    rng = np.random.default_rng(0)
    x, new = rng.random((2, 2000, 6))
    mean, truth = (0.25 + 0.5 * ((v[:, 0] > 0.5) & (v[:, 1] > 0.3)) for v in (x, new))
    y = 1.0 * (rng.random(2000) < mean) if binary else mean + 0.4 * rng.normal(size=2000)
    assert np.mean((NAMED["auto"](training(x, y))(new) - truth) ** 2) < 0.06 * truth.var()


def test_a_strong_square_among_many_columns_is_not_taken_for_outliers():
    for seed in range(4):
        x = np.random.default_rng(seed).normal(size=(170, 62))
        new = np.random.default_rng(9).normal(size=(500, 60))
        predict = NAMED["additive"](training(x[:136, :60], (x[:, 0] ** 2 + x[:, 61])[:136]))
        assert np.mean((predict(new) - new[:, 0] ** 2) ** 2) < 0.6  # the mean alone gives 2


def test_one_outlier_at_an_extreme_value_does_not_pass_for_a_slope():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(200, 5)), rng.normal(size=200)
    x[0, 0], y[0] = 15, 30
    assert NAMED["additive"](training(x, y))(x[1:]).std() < 0.3  # least squares gives 1


def test_boxes_do_not_stand_in_for_many_weak_slopes():
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(8):
        x, new = rng.normal(size=(2, 2400, 20))
        data = training(x, 0.06 * x.sum(axis=1) + rng.normal(size=2400))
        fits = (NAMED[name](data)(new) for name in ("auto", "additive"))
        errors.append([np.mean((fit - 0.06 * new.sum(axis=1)) ** 2) for fit in fits])
    assert np.divide(*np.mean(errors, axis=0)) < 1.15


def candidates(boxes):
    cuts = sorted({(column, cut) for box in boxes for column, cut, _ in box})
    numbers = [[2 * cuts.index(own[:2]) + 1 + own[2] for own in box] for box in boxes]
    return Candidates(cuts, np.array([[*own, 0, 0][:3] for own in numbers]))


def test_boxes_are_picked_for_what_they_add():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 3))
    real, spanned = ((0, 0.0, True), (1, 0.5, False)), ((2, 0.0, True),)
    offered = candidates([((0, 0.3, True), (1, 0.5, False)), spanned, real, ((1, 9.0, True),)])
    z = indicators(x, [spanned])
    y = (x[:, 0] > 0) * (x[:, 1] <= 0.5) + 3 * z[:, 0] + 0.5 * rng.normal(size=1000)
    assert pick(offered, x, z, y, np.ones(1000), np.full(1, 1e-6)) == [real]
    assert pick(offered, x, z, rng.normal(size=1000), np.ones(1000), np.full(1, 1e-6)) == []


def test_a_box_around_a_few_outliers_is_not_picked():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(1000, 2)), rng.normal(size=1000)
    box = ((0, 1.0, True), (1, 1.0, True))
    inside = np.flatnonzero(indicators(x, [box]))
    shifted, spoilt = y.copy(), y.copy()
    shifted[inside] += 120 / len(inside)
    spoilt[inside[:2]] += 60
    offered = candidates([box])
    picks = (pick(offered, x, x, own, np.ones(1000), np.ones(2)) for own in (shifted, spoilt))
    assert list(picks) == [[box], []]


def test_indicators_hold_all_conditions_of_their_box():
    x = np.random.default_rng(0).integers(3, size=(101, 3)).astype(float)
    low, high, third = (0, 1.0, False), (1, 1.0, True), (2, 0.0, True)
    a, b, c = x[:, 0] <= 1, x[:, 1] > 1, x[:, 2] > 0
    found = indicators(x, [(high,), (low, high), (low, high, third)])
    np.testing.assert_array_equal(found.T, [b, a & b, a & b & c])


@pytest.mark.parametrize(
    ("mean", "leftover", "searches"),
    [
        (lambda x: 0 * x[:, 0], True, []),
        (lambda x: 0 * x[:, 0], False, ["tree_boxes"]),
        (lambda x: x[:, 0] + x[:, 1], True, ["tree_boxes"]),
        (lambda x: np.sign(x[:, 0] * x[:, 1]), True, ["tree_boxes", "passes_trial"]),
    ],
)
def test_auto_skips_boxes_in_noise_and_trees_without_a_box(mean, leftover, searches, monkeypatch):
    calls = []
    for module, name in ((additive, "tree_boxes"), (boosting, "passes_trial")):
        spy = Mock(wraps=getattr(module, name))
        spy.side_effect = lambda *args, name=name: calls.append(name) or DEFAULT
        monkeypatch.setattr(module, name, spy)
    rng = np.random.default_rng(1)
    x = rng.normal(size=(1000, 4))
    boosting.auto(training(x, mean(x) + rng.normal(size=1000)), leftover=leftover)
    assert calls == searches


@pytest.mark.parametrize("name", ["auto", "additive"])
def test_logs_do_not_miss_the_mean_when_the_noise_differs(name):
    rng = np.random.default_rng(0)
    x = 1.0 * (rng.random((30000, 3)) < 0.5)
    y = np.exp(0.3 * x[:, 1] + (0.3 + 0.7 * x[:, 0]) * rng.normal(size=30000))
    cells = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 1], [1, 1, 1.0]])
    truth = np.exp(0.3 * cells[:, 1] + (0.3 + 0.7 * cells[:, 0]) ** 2 / 2)
    np.testing.assert_allclose(NAMED[name](training(x, y))(cells), truth, rtol=0.04)


def test_copies_in_a_cluster_do_not_pass_for_signal():
    rng = np.random.default_rng(0)
    x, y, cluster = rng.normal(size=(150, 5)), rng.normal(size=150), np.repeat(np.arange(150), 8)
    data = training(x[cluster], y[cluster], cluster=cluster)
    assert all(not set(cluster[a]) & set(cluster[b]) for a, b in data.splits(3))
    assert NAMED["auto"](data)(rng.normal(size=(500, 5))).var() < 0.1


def test_folds_are_balanced_on_binary_targets():
    rng = np.random.default_rng(0)
    rare = 1.0 * (rng.random(1003) < 0.02)
    labels = assign_folds(1003, 5, rng, None, [rare])
    assert np.ptp(np.bincount(labels)) <= 1 and np.ptp(np.bincount(labels, rare)) <= 1


def test_a_users_estimator_is_cloned_and_seeded(data):
    forest = RandomForestRegressor(5, min_samples_leaf=30)
    a, b = (dml.plr("y ~ d | x1", data).fit(forest, n_rep=1, n_jobs=1) for _ in range(2))
    assert_same(a, b)
    assert forest.random_state is None and not hasattr(forest, "estimators_")


def test_weights_reach_the_end_of_a_pipeline(data):
    pipeline = make_pipeline(StandardScaler(), LinearRegression())
    model = dml.plr("y ~ x3 | x1", data, weights="w")
    assert choose(pipeline).takes_weights
    assert_same(model.fit(pipeline, n_rep=1, n_jobs=1), model.fit(**QUICK), 1e-9)


def test_hundreds_of_idle_columns_cost_less_than_with_a_lasso():
    errors = np.zeros(2)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, new = rng.normal(size=(2, 300, 400))
        data = training(x, x[:, 0] + rng.normal(size=300))
        errors += [np.mean((NAMED[n](data)(new) - new[:, 0]) ** 2) for n in ("additive", "lasso")]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("binary", [False, True])
def test_linear_is_exact_for_powers_of_the_calendar_year(binary):
    rng = np.random.default_rng(0)
    year, weights = rng.uniform(2000, 2020, 1500), rng.uniform(0.5, 2, 1500)
    centred = np.vander((year - 2010) / 5, 5)
    index = centred @ [0.3, 0.5, -1, -1, 0.5]
    y = 1.0 * (rng.random(1500) < expit(index)) if binary else index + rng.normal(size=1500)
    family = sm.families.Binomial() if binary else sm.families.Gaussian()
    expected = sm.GLM(y, centred, family, var_weights=weights).fit().fittedvalues
    x = np.column_stack([np.vander(year, 5), 2020 - year])  # a constant and a redundant column too
    np.testing.assert_allclose(NAMED["linear"](training(x, y, weights))(x), expected, atol=1e-4)


def test_linear_survives_separation_and_constant_columns():
    x = np.random.default_rng(0).normal(size=(200, 2))
    y = 1.0 * (x[:, 0] > 0)
    assert (NAMED["linear"](training(x, y))(x).round() == y).all()
    np.testing.assert_allclose(NAMED["linear"](training(0 * x, y))(x), y.mean())
