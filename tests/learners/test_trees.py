"""Our rounds of boosting against LightGBM's own, and the sharing of its bins."""

from dataclasses import replace

import lightgbm
import numpy as np
import pytest

from dml_ustat.learners.auto import trees
from dml_ustat.learners.auto.boosting import auto, boosted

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
    second = replace(training(x, y), x=first.x, memory=first.memory)
    remembered = len(first.memory)
    np.testing.assert_array_equal(learner(second)(x), alone)
    np.testing.assert_array_equal(earlier(x), before)
    assert len(first.memory) == remembered > 0
