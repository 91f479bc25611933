"""What is done about a noisy fit: the corrected row, the wider SE and the test of any signal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat.formula.api as dml
from dml_ustat import datasets, load

from ..helpers import QUICK, people

ONE = {"n_rep": 1, "n_jobs": 1}


@pytest.fixture(scope="module")
def weak():
    return datasets.simulate("weak_signal", 1000, random_state=1)


@pytest.mark.parametrize("function", [dml.gini, dml.generalized_entropy, dml.atkinson])
def test_a_noisy_fit_prints_its_corrected_row_also_when_loaded(function, weak, tmp_path):
    results = function("y ~ .", weak).fit("linear", **ONE)
    corrected = results.bias_corrected()
    assert (corrected.estimate > results.params[corrected.index]).all()
    assert (corrected.upper > results.conf_int()[1][corrected.index]).all()
    results.save(tmp_path / "r.dml")
    for text in (str(results), str(load(tmp_path / "r.dml"))):
        (line,) = (line for line in text.splitlines() if line.startswith("iop, corrected"))
        assert_allclose(np.array(line.split()[2:], float), corrected.loc["iop"], atol=6e-4)


def test_the_corrected_entropy_covers_where_the_plain_one_does_not():
    truth, covered = 0.0106, []  # the mean log deviation of the design's 54 means
    for seed in range(40):
        data = datasets.simulate("weak_signal", 1000, seed)
        results = dml.generalized_entropy("y ~ .", data).fit("additive", **ONE)
        rows = results.tidy().loc["iop"], results.bias_corrected().loc["iop"]
        covered.append([row.lower < truth < row.upper < 5 * truth for row in rows])
    plain, corrected = np.mean(covered, axis=0)
    assert plain < 0.7 and corrected >= 0.85


def test_auto_alone_counts_the_noise_of_its_fit(weak):
    model = dml.gini("y ~ .", weak)
    results = model.fit(**ONE)
    fixed = model.fit(folds=results.folds, predictions=results.predictions)
    assert results.params.equals(fixed.params) and results.bse["total"] == fixed.bse["total"]
    corrected = results.bias_corrected().loc["iop"]
    half_gap, reach = corrected.estimate - results.params["iop"], 1.959964 * fixed.bse["iop"]
    share = ((results.params["iop"] - corrected.lower) / reach) ** 2 - 1
    expected = (1 + share) * fixed.bse["iop"] ** 2 + ((1 - share) * half_gap) ** 2
    assert 0.1 < share < 0.9
    assert_allclose(results.bse["iop"] ** 2, expected, rtol=1e-5)


def test_the_test_of_a_fixed_score_is_spearmans_for_ranked_outcomes():
    data = people(600).assign(y=lambda d: d.y.rank())
    score = 0.15 * data.x1 + data.x3
    test = dml.gini("y ~ x1", data).fit(predictions={"outcome": score}).signal_test()
    peer = stats.spearmanr(score, data.y, alternative="greater")
    assert_allclose(test.statistic, peer.statistic * np.sqrt(599), rtol=0.05)
    assert_allclose(test.pvalue, stats.norm.sf(test.statistic))


@pytest.mark.filterwarnings("ignore:The out-of-fold R2")
@pytest.mark.parametrize(("function", "outcome"), [(dml.gini, "y"), (dml.auc, "s")])
def test_the_statistic_is_standard_under_the_null_and_large_with_signal(function, outcome):
    found = []
    for seed in range(100):
        data = people(200, seed)[[outcome]]
        data[list("abcdefghijkl")] = np.random.default_rng(seed + 500).normal(size=(200, 12))
        found.append(function(f"{outcome} ~ .", data).fit(**QUICK).signal_test().statistic)
    assert abs(np.mean(found)) < 0.35 and 0.75 < np.std(found) < 1.17
    assert function(f"{outcome} ~ x1 + x3", people()).fit(**QUICK).signal_test().pvalue < 0.001


def test_repeating_rows_within_a_cluster_adds_no_evidence(data):
    def statistic(frame):
        model = dml.gini("y ~ x1", frame, cluster="home", weights="w")
        return model.fit(predictions={"outcome": frame.x2}).signal_test().statistic

    assert_allclose(statistic(data), statistic(data.loc[data.index.repeat(3)].reset_index()))
