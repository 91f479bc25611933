import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtri
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression
from sklearn.tree import ExtraTreeRegressor

import dml_ustat.formula.api as dml
from benchmarks.designs import normal_arms, normal_expectile, normal_tail_mean
from dml_ustat import LocalizedModel
from dml_ustat.errors import DataError, DataWarning, LearnerWarning, OptionError

from ..helpers import NO_FIT, QUICK, Spy, assert_near, assert_same, people

LEVELS = [0.25, 0.5, 0.8]
PLAIN, IV = "y ~ d | x1 + x2", "w ~ [t ~ d] | x1 + x2"


@pytest.fixture(scope="module")
def big():
    return normal_arms(8000, np.random.default_rng(0))


@pytest.mark.parametrize(
    ("function", "formula", "standard"),
    [
        (dml.qte, PLAIN, ndtri),
        (dml.lqte, IV, ndtri),
        (dml.cvar, PLAIN, normal_tail_mean),
        (dml.cvar, IV, normal_tail_mean),
        (dml.expectile, PLAIN, normal_expectile),
        (dml.expectile, IV, normal_expectile),
    ],
)
@pytest.mark.parametrize("method", ["dml2", "dml1"])
def test_closed_form_truths(big, function, formula, standard, method):
    results = function(formula, big, q=LEVELS).fit("additive", n_rep=1, n_jobs=1, method=method)
    values = np.array([standard(q) for q in LEVELS])
    assert_near(results, 1 + values / 2, within=0.16)
    if function is dml.cvar:
        values = np.c_[ndtri(LEVELS), values].ravel()
    assert_near(
        results.potential_outcomes(), np.r_[values, 1 + 1.5 * values], within=0.16, errors=4
    )
    assert results.equality_test().pvalue < 0.01


def test_standard_errors_survive_heavy_tails():
    rng = np.random.default_rng(0)
    data = people(20000).assign(y=rng.standard_cauchy(20000), d=rng.integers(2, size=20000))
    results = dml.qte(PLAIN, data, q=[0.5, 0.9]).fit(**QUICK)
    q = np.array([0.5, 0.9])
    assert_allclose(
        results.bse,
        np.sqrt(q * (1 - q) * 4 / 20000) / stats.cauchy.pdf(stats.cauchy.ppf(q)),
        rtol=0.15,
    )


def test_the_middle_expectile_is_the_ate(big):
    a, b = (f(PLAIN, big).fit(**QUICK) for f in (dml.expectile, dml.ate))
    assert abs(a.params.iloc[0] - b.params.iloc[0]) < 0.3 * b.bse.iloc[0]
    assert_allclose(a.bse, b.bse, rtol=0.05)


def test_the_general_solver_agrees_with_the_sort(big):
    class Median(LocalizedModel):
        def outcome_moment(self, params, outcome, q):
            return q - (outcome <= params[0])

    a, b = (
        f(PLAIN, big, weights=1 + big.x3**2).fit(**QUICK) for f in (Median.from_formula, dml.qte)
    )
    assert abs(a.params.iloc[0] - b.params.iloc[0]) < 0.1 * b.bse.iloc[0]
    assert_allclose(a.bse, b.bse, rtol=0.05)


def test_propensities_are_fitted_once_and_folds_are_used_three_ways(data):
    folds = data.index % 5
    Spy.log.clear()
    results = dml.qte(PLAIN, data, q=LEVELS).fit(Spy(), folds=folds, n_jobs=1)
    used = [len({folds[k] for k in np.flatnonzero(data.x1.isin(f["trained"]))}) for f in Spy.log]
    assert [used.count(k) for k in (1, 2, 4)] == [5, 30, 5] and results.info["fits"] == 40
    local = [f for f, count in zip(Spy.log, used, strict=True) if count == 2]
    assert {len(f["predicted"]) for f in local} == {len(data) // 5}  # only the fold that is served


def test_one_classifier_serves_every_nuisance_and_the_instrument_may_be_reversed(big):
    a, b = (
        dml.lqte(IV, f).fit(LogisticRegression(), folds=big.index % 5, n_jobs=1)
        for f in (big, big.assign(d=1 - big.d))
    )
    assert_same(a, b, 1e-3)


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")  # only a bad learner crosses
def test_rearranging_undoes_crossing(data):
    levels = np.linspace(0.52, 0.48, 41)
    plain, sorted_ = (
        dml.qte(PLAIN, data, q=levels, rearrange=r)
        .fit(ExtraTreeRegressor(), n_rep=1, n_jobs=1)
        .potential_outcomes()
        .params.to_numpy()
        .reshape(2, -1)
        for r in (False, True)
    )
    assert (np.diff(plain) > 0).any()
    assert_allclose(sorted_, np.sort(plain)[:, ::-1])


def test_a_mass_point_draws_a_warning(data):
    data["y"] = data.y.clip(lower=data.y.median())
    with pytest.warns(DataWarning, match="mass point.*q=0.25") as caught:
        results = dml.qte(PLAIN, data, q=[0.25, 0.85]).fit(**QUICK)
    assert len(caught) == 1 and "q=0.85" not in str(caught[0].message) and (results.bse > 0).all()


def test_bad_input(data):
    for q in (0, 1.2, [0.5, np.nan], "median"):
        with pytest.raises(OptionError, match=r"level q.*\(0, 1\)"):
            dml.qte(PLAIN, data, q=q)
    with pytest.raises(OptionError, match="at least 4 folds"):
        dml.qte(PLAIN, data).fit(n_folds=3, **NO_FIT)
    with pytest.raises(DataError, match="q=0.99 leaves .* in its tail"):
        dml.cvar(PLAIN, data, q=0.99)


def test_a_binary_outcome_is_all_mass_points(data):
    with pytest.warns(DataWarning, match="mass point"):
        assert dml.qte("s ~ d | x1", data).fit(**QUICK).params.iloc[0] == 0


@pytest.mark.parametrize("law", [stats.norm, stats.lognorm(0.8)], ids=["normal", "lognormal"])
def test_standard_errors_in_the_far_tails(law):
    q, found = np.array([0.02, 0.98]), []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        data = people(1500).assign(y=law.ppf(rng.random(1500)), d=np.arange(1500) % 2)
        with warnings.catch_warnings(action="ignore", category=LearnerWarning):
            found.append(dml.qte(PLAIN, data, q=q).fit(DummyRegressor(), n_rep=1, n_jobs=1).bse)
    asymptotic = np.sqrt(q * (1 - q) * 4 / 1500) / law.pdf(law.ppf(q))
    assert_allclose(np.mean(found, axis=0), asymptotic, rtol=0.15)


@pytest.mark.parametrize("function", [dml.qte, dml.cvar, dml.expectile])
@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_any_unit_of_the_outcome(data, function, unit):
    a, b = (function(PLAIN, data.assign(y=data.y * k)).fit(**QUICK) for k in (1, unit))
    assert_allclose([b.params / unit, b.bse / unit], [a.params, a.bse], rtol=1e-6)


@pytest.mark.parametrize("formula", [PLAIN, IV])
def test_a_tail_mean_whose_quantile_lies_on_a_mass_point(big, formula):
    """Above a quantile of 0, the mean is that of the whole outcome over 1 - q."""
    big = big.assign(y=(big.y - 1).clip(0), w=(big.w - 1).clip(0))
    with pytest.warns(DataWarning, match="mass point"):
        tail = dml.cvar(formula, big, q=0.2).fit(**QUICK)
    mean = (dml.ate if formula == PLAIN else dml.late)(formula, big).fit(**QUICK)
    assert_allclose([tail.params, tail.bse], [mean.params / 0.8, mean.bse / 0.8], rtol=0.06)


@pytest.mark.parametrize(("guess_folds", "regressing"), [(None, 4), (2, 5), (6, 1)])
def test_the_folds_that_do_not_guess_are_left_for_the_regression(big, guess_folds, regressing):
    Spy.log.clear()
    model = dml.qte(PLAIN, big, guess_folds=guess_folds)
    results = model.fit({"propensity": "linear", "quantile": Spy()}, n_folds=8, n_rep=1, n_jobs=1)
    assert_near(results, 1, within=0.15)
    fold_of = dict(zip(big.x1, results.folds[0], strict=True))
    assert {len({fold_of[x] for x in fit["trained"]}) for fit in Spy.log} == {regressing}
    with pytest.raises(OptionError, match="guess_folds=4 leaves none.*n_folds to 6"):
        dml.qte(PLAIN, big, guess_folds=4).fit(**NO_FIT)
