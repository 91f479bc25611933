"""The other indices, effects of circumstances, and comparisons."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics import roc_auc_score

import dml_ustat.formula.api as dml
from benchmarks.designs import incomes, lognormal_gini
from dml_ustat import compare, datasets
from dml_ustat.crossfit.folds import seed_of
from dml_ustat.crossfit.pool import Pool
from dml_ustat.errors import DataError, LearnerWarning, OptionError

from ..helpers import QUICK, assert_near, people

# Both E[y | x] and y are log-normal, with variances 0.25 and 0.5 of their logs.
V = np.array([0.25, 0.5])
INDICES = [
    (dml.gini, {}, lognormal_gini(np.sqrt(V))),
    *((dml.generalized_entropy, {"alpha": a}, V / 2) for a in (0, 1)),
    *(
        (dml.generalized_entropy, {"alpha": a}, np.expm1(a * (a - 1) * V / 2) / (a * (a - 1)))
        for a in (-1, 0.5, 2)
    ),
    *((dml.atkinson, {"epsilon": e}, -np.expm1(-e * V / 2)) for e in (0.5, 1, 2)),
]


@pytest.mark.parametrize(("function", "options", "truth"), INDICES)
def test_closed_form_truth_and_orthogonality(function, options, truth):
    data = incomes(8000, np.random.default_rng(0))
    model = function("y ~ x1 + x2", data, **options)
    assert_near(
        model.fit("additive", n_rep=1, n_jobs=1),
        [*truth, truth[0] / truth[1]],
        within=[0.02, 0.03, 0.04],
    )
    mean = np.exp(0.4 * data.x1 + 0.3 * data.x2 + 0.125)
    assert model.check_orthogonality(predictions={"outcome": mean}).orthogonal.all()


@pytest.mark.parametrize(("function", "options", "truth"), INDICES[1:])
def test_influence_values_are_derivatives_in_the_weights(function, options, truth):
    data = people(50)

    def fit(weights):
        return function("y ~ x1", data, weights=weights, **options).fit(
            predictions={"outcome": 8 + data.x1}
        )

    base, moved = fit(None), fit(1 + 1e-6 * (data.index == 7))
    assert_allclose((moved.params - base.params) * 50 / 1e-6, base.influence.loc[7], rtol=1e-3)


def test_floored_predictions_are_counted(data):
    guess = np.where(data.index < 3, -1.0, 8.0)
    with pytest.warns(LearnerWarning, match="^3 predictions were floored"):
        results = dml.atkinson("y ~ x1", data).fit(predictions={"outcome": guess})
    assert "Predictions floored: 3" in " ".join(str(results).split())


def test_auc_of_a_fixed_score_is_scikit_learns_and_its_error_delongs():
    data = people(5000)
    score = (data.x3 * 2).round()
    weighted = dml.auc("s ~ x1", data, weights="w").fit(predictions={"outcome": score})
    assert_allclose(
        weighted.params["auc"], roc_auc_score(data.s, score, sample_weight=data.w), atol=1e-12
    )
    ones, zeros = score[data.s == 1].to_numpy(), score[data.s == 0].to_numpy()
    wins = (ones[:, None] > zeros) + (ones[:, None] == zeros) / 2
    delong = np.sqrt(wins.mean(1).var(ddof=1) / len(ones) + wins.mean(0).var(ddof=1) / len(zeros))
    model = dml.auc("s ~ x1 + x3", data)
    results = model.fit(predictions={"outcome": score})
    assert_allclose(results.params["auc"], wins.mean(), atol=1e-12)
    assert_allclose(results.bse["auc"], delong, rtol=0.01)
    truth = 1 / (1 + np.exp(-0.7 - 0.3 * data.x1 - 0.7 * data.x3))
    assert model.check_orthogonality(predictions={"outcome": truth}).orthogonal.all()


def test_auc_needs_two_classes(data):
    with pytest.raises(DataError, match="must be binary"):
        dml.auc("y ~ x1", data)
    with pytest.raises(DataError, match="only one class"):
        dml.auc("s ~ x1", data[data.s == 1])


@pytest.mark.parametrize("function", [dml.gini, dml.generalized_entropy])
def test_partial_effects_are_refits_on_the_same_rows_and_folds(function, data):
    data = data.assign(g=np.resize(list("abc"), 400), x2=data.x2.mask(data.index < 20))
    full = function("y ~ x1 + x2 + g + x1:g", data).fit(**QUICK | {"n_rep": 2})
    effects = full.partial_effects()
    assert list(effects.params.index) == ["x1", "x2", "g"]
    without = function("y ~ x1 + g + x1:g", data[20:]).fit(folds=full.folds, **QUICK)
    assert_allclose(
        effects.split_params["x2"], full.split_params.iop - without.split_params.iop, atol=1e-9
    )
    assert_allclose(effects.influence["x2"], full.influence.iop - without.influence.iop, atol=1e-9)
    everything = full.partial_effects({"all": ["x1", "x2", "g"]}, relative=True)
    assert_allclose(everything.params["all"], full.params["relative"])
    with pytest.raises(OptionError, match="Did you mean 'x1'"):
        full.partial_effects(["x11"])


def test_shapley_values(data):
    full = dml.gini("y ~ x1 + x2 + C(d)", data).fit(**QUICK | {"n_rep": 2})

    def iop(formula):
        return dml.gini(f"y ~ {formula}", data).fit(folds=full.folds, **QUICK).split_params.iop

    two = full.shapley({"a": ["x1", "x2"]})
    assert list(two.params.index) == ["a", "d"]
    assert_allclose(two.split_params["d"], (iop("d") + full.split_params.iop - iop("x1 + x2")) / 2)
    exact, sampled = full.shapley(), full.shapley(n_permutations=40)
    for values in (exact, sampled):
        assert_allclose(values.split_params.sum(axis=1), full.split_params.iop)
        assert "No true value is negative" in str(values)
    assert_allclose(sampled.params, exact.params, atol=exact.bse.min())
    plain = sampled.record.survey.se(sampled.record.main.influence[0])
    assert (sampled.split_bse.iloc[0] > plain).all()


def test_sampled_orders_are_divided_among_the_splits(data, monkeypatch):
    sent, results = [], Pool.results

    def watched(pool, tasks, shared):
        sent.append(len(tasks))
        return results(pool, tasks, shared)

    def iops(names):
        formula = f"y ~ {' + '.join(names)}"
        return dml.gini(formula, data).fit(folds=full.folds, **QUICK).split_params.iop.to_numpy()

    names = np.array(["x1", "x2", "x3", "d"])
    full = dml.gini(f"y ~ {' + '.join(names)}", data).fit(**QUICK | {"n_rep": 2})
    rng, naive = np.random.default_rng(seed_of(0, "shapley")), np.zeros((2, 2, 4))
    for split, draw in np.ndindex(2, 2):
        order = rng.permutation(4)
        for way in (order, order[::-1]):
            growing = [iops(names[way[:k]])[split] for k in (1, 2, 3, 4)]
            naive[split, draw, way] += np.diff(growing, prepend=0) / 2
    monkeypatch.setattr(Pool, "results", watched)
    sampled = full.shapley(n_permutations=6)
    assert "8 sampled" in str(sampled)
    assert sent[0] == len(sent) - 1 <= 8 * 3  # all at once; each then fits its own folds
    assert_allclose(sampled.split_params, naive.mean(axis=1), atol=1e-9)
    sampling = sampled.record.survey.se(sampled.record.main.influence[0])
    errors = naive.reshape(4, 4).std(axis=0, ddof=1) / np.sqrt(4)
    assert_allclose(sampled.split_bse.iloc[0], np.hypot(sampling, errors))


def test_refits_have_the_seeds_of_their_split_for_any_workers(data):
    options = {"learner": "lightgbm", "n_rep": 2, "n_folds": 2}
    one, two = (dml.gini("y ~ x1 + x2", data).fit(**options, n_jobs=k) for k in (1, 2))
    without = dml.gini("y ~ x1", data).fit(**options, n_jobs=1)
    effects = one.partial_effects()
    assert_allclose(effects.split_params["x2"], one.split_params.iop - without.split_params.iop)
    assert effects.split_params.equals(two.partial_effects().split_params)


def test_compare_populations():
    fits = {name: dml.gini("y ~ x1", people(seed=k)).fit(**QUICK) for k, name in enumerate("ABC")}
    found = compare(fits)
    b, se = (np.array([getattr(r, k)["iop"] for r in fits.values()]) for k in ("params", "bse"))
    critical = stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2)
    assert_allclose(found.estimates.upper, b + critical * se)
    assert_allclose(
        found.differences.loc["A - C", ["estimate", "std_error"]],
        [b[0] - b[2], np.hypot(se[0], se[2])],
    )
    cochran = np.sum((b - np.average(b, weights=se**-2)) ** 2 / se**2)
    assert_allclose(found.joint_test.pvalue, stats.chi2.sf(cochran, 2))
    assert "Šidák" in str(found)


def test_paired_aucs_follow_delong():
    data = people(2000)
    scores = {"a": data.x3, "b": data.x3 + data.x1}
    fits = {k: dml.auc("s ~ x1", data).fit(predictions={"outcome": v}) for k, v in scores.items()}
    a, b = (
        1.0 * (v[data.s == 1].to_numpy()[:, None] > v[data.s == 0].to_numpy())
        for v in scores.values()
    )
    gap = a - b
    delong = np.sqrt(
        gap.mean(1).var(ddof=1) / gap.shape[0] + gap.mean(0).var(ddof=1) / gap.shape[1]
    )
    assert_allclose(compare(fits, paired=True).differences.std_error, delong, rtol=0.01)
    fits["c"] = dml.auc("s ~ x1", people(2000, 1)).fit(**QUICK)
    with pytest.raises(DataError, match="same observations"):
        compare(fits, paired=True)


@pytest.mark.parametrize("function", [dml.generalized_entropy, dml.atkinson])
def test_weak_signal_draws_a_caution_and_clear_signal_none(function):
    weak = function("y ~ .", datasets.simulate("weak_signal", 1000, 1)).fit(n_rep=1, n_jobs=1)
    assert "biased down" in weak.cautions[0] and "biased down" in str(weak)
    clear = function("y ~ .", incomes(2000, np.random.default_rng(0))).fit(n_rep=1, n_jobs=1)
    assert not clear.cautions


@pytest.mark.parametrize(
    ("function", "options", "truth"),
    [
        (dml.generalized_entropy, {"alpha": 1}, [0.125, 0.25 - np.log(0.8)]),
        (dml.generalized_entropy, {"alpha": 2}, [np.expm1(0.25) / 2, (np.exp(0.5) / 0.8 - 1) / 2]),
        (dml.atkinson, {"epsilon": 0.5}, [-np.expm1(-1 / 16), 1 - 0.8 * np.exp(-1 / 8)]),
    ],
)
def test_zero_incomes_where_the_index_is_defined_at_zero(function, options, truth):
    rng = np.random.default_rng(0)
    data = incomes(8000, rng)
    data["y"] *= rng.random(8000) < 0.8
    results = function("y ~ x1 + x2", data, **options).fit("additive", n_rep=1, n_jobs=1)
    assert_near(results, truth, within=[0.04, 0.09])
    with pytest.raises(DataError, match="zero or negative in 1,.*alpha > 0"):
        dml.generalized_entropy("y ~ x1", data)
    with pytest.raises(DataError, match="'y' is negative in 1,"):
        function("y ~ x1", data.assign(y=data.y - 1e-9), **options)
