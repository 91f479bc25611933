"""What a subclass can ask of a nuisance, and that every way to read one agrees."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression, LogisticRegression

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import GeneratedModel, MomentModel, Nuisance, Roles
from dml_ustat.errors import DataError, DataWarning, FormulaError, OptionError

from ..helpers import NO_FIT, QUICK, assert_near, assert_same, people

FOLDS = np.arange(400) % 4
GIVEN_FOLDS = {"folds": FOLDS, "n_jobs": 1}
PLAIN = "y ~ d | x1 + x2"


def declaring(declare, formula=PLAIN, data=None, read=None):
    """Return a model of the mean outcome, whose nuisances are only there to be looked at."""

    class Declared(MomentModel):
        formula_roles = Roles(effects=True)

        def nuisances(self, sample):
            return declare(sample)

        def moment(self, params, sample, fitted):
            if read and sample.nobs > 100:
                read(sample, fitted)
            elif read:
                fitted.at("outcome", sample.controls)
            return sample.outcome - params[0]

    return Declared.from_formula(formula, people() if data is None else data)


@pytest.mark.parametrize("computed", [False, True])
def test_weights_of_one_nuisance_give_weighted_least_squares(data, computed):
    def factors(sample, fitted=None):
        return np.maximum(sample.controls[:, 0] + 1, 0)

    def declare(sample):
        own = Nuisance(sample.outcome, weights=factors if computed else factors(sample))
        return {"weighted": own, "plain": Nuisance(sample.outcome)}

    found = declaring(declare).fit("linear", **GIVEN_FOLDS).predictions
    x, train = data[["x1", "x2"]], FOLDS > 0
    for name, weights in {"weighted": np.maximum(data.x1 + 1, 0), "plain": 0 * data.x1 + 1}.items():
        expected = (
            LinearRegression().fit(x[train], data.y[train], weights[train]).predict(x[~train])
        )
        assert_allclose(found[name][0][~train], expected)


@pytest.mark.parametrize(
    "fields, words",
    [
        ({"weights": -np.ones(400)}, "weights of the nuisance 'a' must be"),
        ({"terms": [0]}, "one number for each feature"),
        ({"use": "odd"}, "Did you mean 'odds'"),
        ({"arm": FOLDS, "rows": FOLDS > 1}, "rows= one of those arms"),
    ],
)
def test_bad_fields_are_refused_before_any_fit(fields, words):
    with pytest.raises((DataError, OptionError), match=words):
        declaring(lambda sample: {"a": Nuisance(sample.outcome, **fields)}).fit(**NO_FIT)


def test_a_dependent_target_can_evaluate_its_parent_elsewhere(data):
    seen = []

    def slope(sample, fitted):
        assert sample.nobs < 50 or np.allclose(fitted.at("y", sample.controls), fitted["y"])
        seen.append(fitted.at("y", sample.controls + [1, 0]) - fitted["y"])
        return seen[-1]

    def declare(sample):
        return {"y": Nuisance(sample.outcome), "slope": Nuisance(slope, depends="y")}

    declaring(declare).fit("linear", **GIVEN_FOLDS)
    without = LinearRegression().fit(data[["x1", "x2"]][FOLDS > 1], data.y[FOLDS > 1])
    assert_allclose(seen[1][FOLDS[FOLDS > 0] == 1], without.coef_[0])  # neither fold 0 nor its own


def test_at_includes_the_absorbed_effects(data):
    gaps = []

    def read(sample, fitted):
        gaps.append(fitted.at("outcome", sample.controls) - fitted["outcome"])
        assert_allclose(
            np.bincount(sample.effects[:, 0], sample.outcome - fitted["outcome"]), 0, atol=1e-9
        )

    def declare(sample):
        return {"outcome": Nuisance(sample.outcome, absorb=sample.effects)}

    declaring(declare, "y ~ d | x1 | home", data.assign(y=data.y + data.home), read).fit(**QUICK)
    assert gaps and np.abs(gaps).max() < 1e-9


def test_each_nuisance_absorbs_its_own_effects_by_its_own_weights(data):
    homes, others = np.arange(len(data)) % 20, np.arange(len(data)) % 7
    even, uneven = np.ones(len(data)), 1.0 + np.arange(len(data)) % 3
    cases = {
        "outcome": (homes, even),
        "other weights": (homes, uneven),
        "other effects": (others, even),
        "the same again": (others, even),
    }
    totals = []

    def read(sample, fitted):
        for name, (groups, weights) in cases.items():
            totals.extend(np.bincount(groups, weights * (sample.outcome - fitted[name])))

    def declare(sample):
        return {
            name: Nuisance(sample.outcome, absorb=groups[:, None], weights=weights)
            for name, (groups, weights) in cases.items()
        }

    declaring(declare, PLAIN, data, read).fit(**QUICK)
    assert np.abs(totals).max() < 1e-9


class ThroughAt(MomentModel):
    """The ATE from one regression on treatment and controls, with or without its correction."""

    corrected = 1

    def nuisances(self, sample):
        both = np.column_stack([sample.treatment, sample.controls])
        return {"y": Nuisance(sample.outcome, both), "p": Nuisance(sample.treatment[:, 0])}

    def moment(self, params, sample, fitted):
        g0, g1 = (fitted.at("y", np.c_[np.full(sample.nobs, d), sample.controls]) for d in (0, 1))
        d, p = sample.treatment[:, 0], fitted["p"]
        correction = (d / p - (1 - d) / (1 - p)) * (sample.outcome - fitted["y"])
        return g1 - g0 + self.corrected * correction - params[0]


@pytest.mark.parametrize("corrected", [0, 1])
def test_the_orthogonality_check_sees_at(corrected):
    model = ThroughAt.from_formula(PLAIN, people(3000))
    model.corrected = corrected
    assert model.check_orthogonality("linear", n_jobs=1).orthogonal["y"] == corrected


@pytest.mark.parametrize("function, arms", [(dml.att, [0]), (dml.ate, [0, 1])])
def test_plain_declarations_get_the_default_learner_of_the_built_in_models(function, arms):
    data = people(150)

    def declare(sample):
        d = sample.treatment[:, 0]
        outcomes = {f"outcome{k}": Nuisance(sample.outcome, rows=d == k) for k in arms}
        return outcomes | {"propensity": Nuisance(d)}

    built_in = function(PLAIN, data).fit(n_rep=1, n_folds=3, n_jobs=1)
    own = declaring(declare, data=data).fit(folds=built_in.folds, n_jobs=1)
    for name, values in own.predictions.items():
        assert_array_equal(values, built_in.predictions[name])


def test_a_plain_use_trains_on_its_own_rows_alone(data):
    def declare(sample):
        return {"a": Nuisance(sample.outcome, rows=sample.treatment[:, 0] == 0, use="plain")}

    first, second = (
        declaring(declare, data=frame).fit(**GIVEN_FOLDS).predictions["a"]
        for frame in (data, data.assign(y=data.y + data.d * data.x3))
    )
    assert_array_equal(first, second)


def test_kept_learners_give_the_predictions(data):
    model = dml.ate(PLAIN, data)
    results = model.fit(
        {"propensity": LogisticRegression()}, n_rep=2, n_folds=2, keep_learners=True
    )
    assert list(results.learners) == ["outcome0", "outcome1", "propensity"]
    for name, fits in results.learners.items():
        assert list(fits) == [(0, 0), (0, 1), (1, 0), (1, 1)]
        for (split, fold), learner in fits.items():
            rows = results.folds[split] == fold
            found = learner.predict(data[["x1", "x2"]][rows])
            assert_allclose(found, results.predictions[name][split][rows], rtol=1e-10)
    assert results.learners["propensity"][0, 0].estimators[0].coef_.shape == (1, 2)
    with pytest.raises(AttributeError, match="keep_learners=True"):
        pickle.loads(pickle.dumps(results)).learners  # noqa: B018


def test_the_riesz_solver_needs_no_generated_regressor():
    class Automatic(GeneratedModel):
        def nuisances(self, sample):
            return {"y": Nuisance(sample.outcome, np.c_[sample.treatment, sample.controls])}

        def moment(self, params, sample, fitted):
            g0, g1 = (
                fitted.at("y", np.c_[0 * sample.outcome + d, sample.controls]) for d in (0, 1)
            )
            return g1 - g0 - params[0]

    data = people(3000)
    found, by_hand = (make(PLAIN, data).fit(**QUICK) for make in (Automatic.from_formula, dml.ate))
    assert_near(found, by_hand.params["d"], within=0.03)
    assert_allclose(found.bse, by_hand.bse, rtol=0.05)
    with pytest.raises(FormulaError, match="no generated term"):
        dml.generated_plr(PLAIN, data).fit(**NO_FIT)


def in_percent(base):
    class Percent(base):
        def report_params(self, sample, fits):
            estimates = super().report_params(sample, fits)
            return [e.contrast(e.names, 100 * np.eye(len(e.names))) for e in estimates]

    return Percent


@pytest.mark.parametrize(
    "base, formula, method, arguments",
    [
        (dml_ustat.ATE, PLAIN, "group_effects", ["z"]),
        (dml_ustat.PLR, PLAIN, "conditional_effects", ["x1"]),
        (dml_ustat.ATT, PLAIN, "sensitivity", []),
        (dml_ustat.LATE, "y ~ [d ~ z] | x1", "conf_set", []),
        (dml_ustat.Gini, "y ~ x1", "bias_corrected", []),
    ],
)
def test_later_steps_refuse_parameters_that_were_changed(data, base, formula, method, arguments):
    results = in_percent(base).from_formula(formula, data).fit(**QUICK)
    with pytest.raises(OptionError, match="report_params|its moment and parameters"):
        getattr(results, method)(*arguments)


def test_changed_parameters_keep_the_error_of_a_noisy_ranking(data):
    usual, own = (
        kind.from_formula("y ~ x1 + x3", data).fit(n_rep=1, n_jobs=1)
        for kind in (dml_ustat.Gini, in_percent(dml_ustat.Gini))
    )
    assert_allclose(own.bse, 100 * usual.bse)
    assert own.plugin is None and usual.split_estimates[0].added_error.any()


def test_a_table_says_what_a_loaded_result_lacks(data, tmp_path):
    results, path = dml.att(PLAIN, data).fit(**QUICK), tmp_path / "att.dml"
    results.save(path)
    with pytest.warns(DataWarning, match="robustness value is left out.*needs the data"):
        dml_ustat.table([dml_ustat.load(path)], footer=["robustness value"])
    expected = results.sensitivity().robustness_value
    results.save(path)
    assert_same(loaded := dml_ustat.load(path), results)
    assert_allclose(loaded.sensitivity().robustness_value, expected)
