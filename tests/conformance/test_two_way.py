"""Two-way clusters, in every model of one row."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import dml_ustat
import dml_ustat.formula.api as dml
from benchmarks.panel_designs import two_way
from dml_ustat.errors import DataError, OptionError
from dml_ustat.inference.two_way import two_way_cov

from ..helpers import QUICK, Spy, assert_same, people
from .catalogue import PARTS, Case, build, same_features

pytestmark = pytest.mark.filterwarnings("ignore::dml_ustat.errors.DmlWarning")
WAYS = ["firm", "year"]


def grid(seed=0):
    return people(900, seed).assign(firm=np.arange(900) // 30, year=np.arange(900) % 30)


def test_no_row_that_shares_a_cluster_with_a_fold_reaches_its_predictions(model):
    data, other = grid(), grid(1)
    if issubclass(model, dml_ustat.PairModel):
        with pytest.raises(OptionError, match=f"{model.__name__} .* no two-way clusters"):
            build(model, data, cluster=WAYS)
        return
    options = {"dictionary": "linear"} if issubclass(model, dml_ustat.GeneratedModel) else {}
    first = build(model, data, cluster=WAYS, **options).fit(Spy(), n_folds=4, n_rep=1, n_jobs=1)
    own = first.folds[0] == 6
    shares = data.firm.isin(data.firm[own]) | data.year.isin(data.year[own])
    targets = ["y", "d", "s", "seen"] + ["z"] * bool(PARTS[model.__name__].instrument)
    data.loc[shares, targets] = other.loc[shares, targets]
    again = build(model, data, cluster=WAYS, **options).fit(Spy(), folds=first.folds, n_jobs=1)
    for name, values in first.predictions.items():
        rows = own & same_features(model, name, data, grid())
        assert_allclose(again.predictions[name][rows], values[rows], rtol=1e-9)
    one_way = build(model, grid(), cluster="firm", **options).fit(Spy(), n_rep=1, n_jobs=1)
    assert (np.abs(first.params - one_way.params) < 2 * one_way.bse).all()
    assert first.folds[0].nunique() == 16 and first.df_resid == 29


@pytest.mark.parametrize(
    "case", [Case("PLR", options={"score": "iv-type"}), Case("LeastSquares")], ids=str
)
def test_nested_fits_and_scores_take_them_too(case):
    crossed, plain = (case.build(grid(), cluster=c).fit(**QUICK, n_folds=3) for c in (WAYS, None))
    assert_allclose(crossed.params, plain.params, atol=plain.bse.iloc[0])


def test_the_variance_is_that_of_statsmodels_and_is_saved(tmp_path):
    data = two_way(20, np.random.default_rng(0))
    means = {"outcome": 0 * data.y, "treatment": 0 * data.y}
    dml.plr("y ~ d + x3 | x1", data, cluster=WAYS).fit(
        predictions=means | {"treatment": np.zeros((400, 2))}
    ).save(tmp_path / "r.dml")
    results, ols = dml_ustat.load(tmp_path / "r.dml"), sm.OLS(data.y, data[["d", "x3"]]).fit()
    peer = cov_cluster_2groups(ols, data.firm.to_numpy(), data.year.to_numpy() - 2001)[0]
    assert_allclose(results.cov_params(), peer * 398 / 399)  # it also has (n - 1)/(n - k)
    assert results.cov_type == "two-way cluster" and "20 (year)" in str(results)


@pytest.mark.parametrize("seed", range(5))
def test_the_covariance_is_never_below_a_one_way_one_and_follows_contrasts(seed):
    rng = np.random.default_rng(seed)
    terms, ways, mix = (
        rng.normal(size=(80, 3)),
        rng.integers(6, size=(2, 80)),
        rng.normal(size=(3, 3)),
    )
    cov = two_way_cov(terms, *ways)
    for way in ways:
        assert np.linalg.eigvalsh(cov - two_way_cov(terms, way, way)).min() > -1e-9
    assert_allclose(two_way_cov(terms @ mix, *ways), mix.T @ cov @ mix, atol=1e-7)


def test_spellings_and_mistakes():
    data = grid()
    expected = dml.plr("y ~ d | x1", data, cluster=WAYS).fit(**QUICK)
    for options in ({"cluster": data[WAYS]}, {"survey": dml_ustat.Survey(cluster=tuple(WAYS))}):
        assert_same(dml.plr("y ~ d | x1", data, **options).fit(**QUICK), expected)
    assert "5 by 5" in str(expected)
    with pytest.raises(OptionError, match="one column or two"):
        dml.plr("y ~ d | x1", data, cluster=[*WAYS, "home"])
    with pytest.raises(OptionError, match="cannot go with 'strata'"):
        dml.plr("y ~ d | x1", data, cluster=WAYS, strata="s")
    with pytest.raises(DataError, match=r"K \* k \+ l"):
        dml.plr("y ~ d | x1", data, cluster=WAYS).fit(folds=data.firm % 4)
