"""Our rounds of boosting against LightGBM's own, and the sharing of its bins."""

from dataclasses import replace
from itertools import combinations

import lightgbm
import numpy as np
import pytest

from dml_ustat.learners.auto import trees
from dml_ustat.learners.auto.additive import Additive
from dml_ustat.learners.auto.boosting import auto, boosted
from dml_ustat.learners.auto.boxes import indicators
from dml_ustat.learners.auto.candidates import DEPTH, Candidates

from .test_learners import training


def steps(n=900, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    return x, np.sign(x[:, 0] * x[:, 1]) + np.sin(3 * x[:, 2]) + 0.3 * rng.normal(size=n)


@pytest.mark.parametrize("noise", [0, 3])
def test_the_rounds_and_predictions_are_those_of_lightgbm_cv(noise):
    x, y = steps()
    y = y + noise * np.random.default_rng(1).normal(size=len(y))
    data = training(x, y / y.std())
    ours = trees.boost(data, data.y, np.zeros(len(y)), 140)
    settings = trees._settings(data) | {"learning_rate": 0.12}
    theirs = lightgbm.cv(
        settings,
        lightgbm.Dataset(x, data.y, init_score=np.zeros(len(y)), params=settings),
        num_boost_round=140,
        folds=data.splits(3),
        callbacks=[
            lightgbm.reset_parameter(learning_rate=[0.12] * 40 + [0.24] * 100),
            lightgbm.early_stopping(10, verbose=False, min_delta=1e-5),
        ],
        return_cvbooster=True,
    )["cvbooster"]
    assert ours.rounds == theirs.best_iteration
    assert (ours.rounds > 40) == (noise == 0)  # one case goes on to the longer steps
    np.testing.assert_allclose(ours.predictor()(x), np.mean(theirs.predict(x), axis=0), atol=1e-9)


@pytest.mark.parametrize("learner", [auto, boosted])
def test_what_is_shared_holds_nothing_of_the_last_target_or_its_weights(learner):
    x, y = steps()
    alone = learner(training(x, y))(x)
    weights = np.random.default_rng(2).uniform(0.5, 1.5, len(y))
    first = replace(training(x, 1.0 * (x[:, 2] > y)), weights=weights / weights.mean())
    earlier = learner(first)
    before = earlier(x)
    learner(replace(first, y=x[:, 2] - y, binary=False))  # a 0/1 target has its own limits
    second = replace(training(x, y), x=first.x, memory=first.memory)
    remembered = len(first.memory)
    np.testing.assert_array_equal(learner(second)(x), alone)
    np.testing.assert_array_equal(earlier(x), before)
    assert len(first.memory) == remembered > 0


def boxes_below(node, path=()):
    """Walk a tree of LightGBM's documented dump."""
    if "threshold" in node:
        cut = node["split_feature"], node["threshold"]
        yield ((*cut, True),)
        for child, above in (("left_child", False), ("right_child", True)):
            for earlier in (*combinations(path, 1), *combinations(path, 2)):
                yield tuple(sorted([*earlier, (*cut, above)]))
            yield from boxes_below(node[child], (*path, (*cut, above)))


@pytest.mark.parametrize(("rows", "leaves"), [(901, 2), (901, 6), (901, 16), (30, 6)])
def test_the_candidate_boxes_are_those_of_a_walk_through_the_trees(rows, leaves):
    x, y = steps(rows)
    settings = {"num_leaves": leaves, "max_depth": DEPTH, "verbosity": -1}
    booster = lightgbm.train(settings, lightgbm.Dataset(x.round(1), y), 8)
    roots = [tree["tree_structure"] for tree in booster.dump_model()["tree_info"]]
    expected = sorted({box for root in roots for box in boxes_below(root)})
    found = Candidates.of_trees(booster.model_to_string())
    assert [found.box(k) for k in range(len(found))] == expected
    assert bool(expected) == (rows > 30)  # too few rows leave one leaf
    assert found.lengths.tolist() == [len(box) for box in expected]
    np.testing.assert_array_equal(found.members(x), np.packbits(indicators(x, expected).T > 0, 1))


@pytest.mark.parametrize("scale", [np.asarray, np.exp, lambda y: 1.0 * (y > 0)])
def test_noted_predictions_are_those_of_their_own_fit_and_rows(scale):
    x, y = steps()
    data = training(x, scale(y))
    earlier, latest = Additive(data), Additive(data, interactions=True)
    for predict in (earlier, latest):
        for rows in (data, replace(data, x=x[::-1])):
            np.testing.assert_allclose(rows.fitted(predict), predict(rows.x), atol=1e-10)
    assert data.fitted(latest) is data.fitted(latest)
