import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat.formula.api as dml
from dml_ustat import datasets
from dml_ustat.inference.estimate import simultaneous_critical_value

from ..helpers import QUICK, assert_same


@pytest.fixture
def results(data):
    return dml.plr("y ~ d + s | x1 + x2", data, cluster="home").fit("linear", n_jobs=1)


def test_splits_combine_by_median_or_mean(results):
    b, se = results.split_params, results.split_bse
    assert_allclose(results.params, b.median())
    assert_allclose(results.bse**2, (se**2 + (b - b.median()) ** 2).median())
    mean = results.model.fit("linear", n_jobs=1, aggregate="mean")
    assert_allclose([mean.params, mean.bse**2], [b.mean(), (se**2 + (b - b.mean()) ** 2).mean()])


def test_error_p_value_interval_and_tests_agree(results):
    assert_allclose(np.diag(results.cov_params()), results.bse**2)
    assert_allclose(results.conf_int(results.pvalues["s"]).loc["s"].abs().min(), 0, atol=1e-12)
    assert_allclose(results.t_test("s = 0").pvalue, results.pvalues["s"])
    cov, gap = results.cov_params().to_numpy(), results.params.to_numpy() - [1, 0]
    test = results.wald_test("d = 1, s = 0")
    assert_allclose(test.statistic, gap @ np.linalg.solve(cov, gap))
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 2))
    assert "chi2" in str(test) and "c0" in str(results.t_test("d = s"))
    assert not hasattr(results, "llf") and not hasattr(results, "wald_test_terms")


def test_simultaneous_bands(results):
    sidak = stats.norm.isf((1 - 0.95 ** (1 / 4)) / 2)
    assert_allclose(simultaneous_critical_value(np.diag([1.0, 2, 3, 4]), 0.05), sidak, atol=0.01)
    assert_allclose(simultaneous_critical_value(np.ones((4, 4)), 0.05), 1.96, atol=0.01)
    assert (results.conf_int(simultaneous=True)[1] > results.conf_int()[1]).all()


def test_folds_and_predictions_can_be_fed_back(results):
    assert_same(results.model.fit(folds=results.folds, predictions=results.predictions), results)


def test_results_do_not_change_through_what_they_hand_out(results):
    before = str(results)
    for frame in (results.params, results.split_params, results.cov_params(), results.folds):
        frame.iloc[0] = 0
    assert str(results) == before


def test_results_of_a_model_with_a_lambda_still_pickle(data):
    results = dml.missing_ustat("seen ~ x1", data, kernel=lambda a, b: a * b).fit(**QUICK)
    assert_same(pickle.loads(pickle.dumps(results)), results)


def test_a_drawn_seed_is_recorded(data):
    model = dml.plr("y ~ d | x1", data)
    first = model.fit(random_state=None, **QUICK)
    assert_same(model.fit(random_state=first.info["seed"], **QUICK), first)


def test_summary_shows_the_settings(results):
    text = " ".join(results.summary().as_text().split())
    for fact in (
        "y ~ d + s | x1 + x2",
        "Observations: 400",
        "Rows dropped: 0",
        "Folds: 5",
        "Splits: 5 (median)",
        "Covariance type: cluster",
        "outcome linear",
        "Spread over splits",
    ):
        assert fact in text
    assert results._repr_html_() == results.summary().as_html()


def test_progress_bar(data, capsys):
    dml.plr("y ~ d | x1", data).fit(progress=True, **QUICK)
    assert "10/10" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["card", "htv", "wage2", "mroz", "cps91", "401ksubs"])
def test_data_sets_match_their_descriptions(name):
    frame = datasets.load(name)
    assert isinstance(frame, pd.DataFrame)
    assert frame.attrs["description"].startswith(
        f"{len(frame):,} "
    ) and "Source:" in datasets.describe(name)


def test_predictions_with_their_axes_swapped_are_refused(results):
    swapped = {"treatment": np.zeros((400, 2, 5))}
    with pytest.raises(ValueError, match=r"2 value\(s\) per row for each of the 5 split"):
        results.model.fit(folds=results.folds, predictions=swapped)
