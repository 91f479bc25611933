"""Conditional inference trees against R's partykit, and the forest against known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

import dml_ustat.formula.api as dml
from benchmarks.designs import incomes, lognormal_gini
from dml_ustat import ConditionalForest, ConditionalTree

from ..helpers import assert_near


def sample(n=600, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n).round(2), "g": rng.choice(list("abcde"), n)})
    data = data.assign(b=rng.integers(2, size=n), u=rng.random(n).round(2))
    mean = 1.5 * data.g.isin(["a", "d"]) + (data.x > 0.3) * (1 + data.b) + 0.6 * (data.g == "b")
    return data.assign(y=(mean + rng.normal(size=n)).round(3), w=rng.integers(1, 4, n))


def coded(data):
    x = np.column_stack([data.x, pd.get_dummies(data.g, drop_first=True), data.b, data.u])
    return x, [0, 1, 1, 1, 1, 2, 3]


# ctree(y ~ x + g + b + u) of partykit 1.2-27 on `sample()`, without and with weights. By node: its
# weight, its least adjusted p-value, and the variable that it splits on, with any threshold.
PARTYKIT = {
    False: [
        (600, 1.89583e-28, "g", None),
        (216, 3.67307e-12, "x", 0.3),
        (128, 0.5241795, "-", None),
        (88, 0.0004619727, "b", 0),
        (38, 0.6703541, "-", None),
        (50, 0.7725957, "-", None),
        (384, 9.60317e-17, "x", 0.3),
        (249, 0.001024153, "g", None),
        (83, 0.7319372, "-", None),
        (166, 0.4751784, "-", None),
        (135, 4.285261e-08, "b", 0),
        (72, 0.6876768, "-", None),
        (63, 0.03892845, "g", None),
        (37, 0.409179, "-", None),
        (26, 0.780996, "-", None),
    ],
    True: [
        (1200, 2.933998e-54, "g", None),
        (439, 3.300302e-19, "x", 0.3),
        (265, 0.3810557, "-", None),
        (174, 5.166834e-07, "b", 0),
        (75, 1, "-", None),
        (99, 1, "-", None),
        (761, 2.141692e-36, "x", 0.3),
        (487, 5.597258e-06, "g", None),
        (328, 1, "-", None),
        (159, 1, "-", None),
        (274, 7.004398e-17, "b", 0),
        (144, 1, "-", None),
        (130, 1, "-", None),
    ],
}


@pytest.mark.parametrize("weighted", [False, True])
def test_splits_and_p_values_are_those_of_partykit(weighted):
    data = sample()
    x, terms = coded(data)
    model = ConditionalTree(terms=terms, max_depth=3 if weighted else None)
    tree = model.fit(x, data.y, data.w if weighted else None).tree_
    ours = sorted(zip(tree.weight, tree.pvalue, tree.variable, tree.threshold, strict=True))
    for (weight, p, variable, cut), known in zip(ours, sorted(PARTYKIT[weighted]), strict=True):
        assert (weight, "xgbu-"[variable]) == (known[0], known[2])
        assert_allclose(p, known[1], rtol=1e-5)
        assert known[2] in "g-" or cut == known[3]


def test_a_variable_with_many_values_is_not_favoured_and_noise_is_seldom_split():
    rng, chosen, rejected = np.random.default_rng(0), [], []
    for _ in range(300):
        x = np.column_stack([rng.integers(2, size=200), np.eye(12)[rng.integers(12, size=200), 1:]])
        model = ConditionalTree(1, max_depth=1, terms=[0] + [1] * 11)
        tree = model.fit(x, rng.normal(size=200)).tree_
        chosen.append(tree.variable[0]), rejected.append(tree.pvalue[0] < 0.05)
    assert abs(np.mean(chosen) - 0.5) < 0.08 and np.mean(rejected) < 0.08


def test_the_forest_finds_a_signal_and_stays_shallow_on_noise():
    data, new = sample(1500), sample(1000, 1)
    (x, terms), points = coded(data), coded(new)[0]
    forest = ConditionalForest(50, terms=terms, random_state=0)
    assert np.mean((forest.fit(x, data.y).predict(points) - new.y) ** 2) < 1.15
    deep = forest.depth_
    assert forest.fit(x, np.random.default_rng(1).normal(size=1500)).depth_ < 3 < deep


def test_groups_keep_copies_of_a_row_out_of_each_others_validation():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(150, 3)).repeat(10, axis=0), rng.normal(size=150).repeat(10)
    forest = ConditionalForest(40, random_state=0)
    assert forest.fit(x, y, groups=np.arange(1500) // 10).depth_ < 4 < forest.fit(x, y).depth_


@pytest.mark.parametrize("learner", ["ctree", ConditionalForest(30)])
def test_iop_is_found_and_the_base_level_does_not_matter(learner):
    data = incomes(3000, np.random.default_rng(0))
    data["g"] = pd.qcut(data.x2, 6, labels=list("fbdace")).astype(str)
    one, other = (
        dml.gini(f"y ~ x1 + C(g, Treatment({base!r}))", data).fit(learner, n_rep=1, n_jobs=1)
        for base in "ad"
    )
    assert_near(one, lognormal_gini(0.5) - 0.012, within=0.025)  # steps lose a little
    assert_allclose(one.params, other.params)


def by_design(estimator):
    if isinstance(estimator, ConditionalTree):
        return {}
    return {"check_sample_weight_equivalence_on_dense_data": "it draws rows, not their copies"}


@parametrize_with_checks(
    [ConditionalTree(), ConditionalForest(20)], expected_failed_checks=by_design
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)
