"""What a p-value tests, where an interval ends, and the cautions that follow results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat.formula.api as dml
from dml_ustat import compare, load, table
from dml_ustat.errors import DataWarning, IdentificationWarning, OverlapWarning

from ..helpers import QUICK, people


def flat(document):
    return " ".join(str(document).split())


@pytest.mark.parametrize("name", ["auc", "wilcoxon"])
def test_a_probability_is_tested_against_a_half(data, name, tmp_path):
    if name == "auc":
        results = dml.auc("s ~ x1", data).fit(predictions={"outcome": data.w})
    else:
        results = dml.causal_ustat("x2 ~ z | x1", data, kernel=name).fit(**QUICK)
    results.save(tmp_path / "r.dml")
    z = (results.params[name] - 0.5) / results.bse[name]
    for copy in (results, load(tmp_path / "r.dml")):
        assert_allclose(copy.tidy().loc[name, ["z", "p_value"]], [z, 2 * stats.norm.sf(abs(z))])
        assert f"{name} test against 0.5" in flat(copy)
    text = flat(table([results], labels={name: "Area"}))
    assert "Area is tested against 0.5" in text and text.count("***") == 1
    both = compare({"a": results, "b": results})
    assert both.estimates.p_value.min() > 0.05 and "tested against 0.5" in flat(both)


@pytest.mark.parametrize("sign", [1, -1])
def test_intervals_end_at_the_limits_of_the_parameter(sign):
    data = people(80).eval(f"close = {sign} * (5 * d + x3)")
    auc = dml.auc("d ~ x1", data).fit(predictions={"outcome": data.close.clip(-3, 3) + data.x3})
    data["shifted"] = sign * (4 * data.z + data.x3)
    wilcoxon = dml.causal_ustat("shifted ~ z | x2", data, kernel="wilcoxon").fit(**QUICK)
    for results in (auc, wilcoxon):
        reach = stats.norm.isf(0.5e-9) * results.bse.iloc[0]
        plain = results.params.iloc[0] + np.array([-reach, reach])
        assert_allclose(results.conf_int(1e-9).iloc[0], plain.clip(0, 1))
        rows = compare({"a": results, "b": results}, alpha=1e-9).estimates
        assert rows.lower.min() >= 0 and rows.upper.max() <= 1
    assert plain.min() < 0 or plain.max() > 1


@pytest.mark.parametrize(
    "hypothesis", ["d = 0, d = 1e-7", "d = s, d = 1, s = 2", ([[1, 1], [2, 2]], [1, 3])]
)
def test_restrictions_that_no_value_meets(data, hypothesis):
    results = dml.plr("y ~ d + s | x1", data).fit(**QUICK)
    with pytest.warns(IdentificationWarning, match="contradict"):
        assert results.wald_test(hypothesis).pvalue == 0
    repeated = results.wald_test("d = 1, s = 0.1, d + s = 1.1")
    assert_allclose(repeated.pvalue, results.wald_test("d = 1, s = 0.1").pvalue)


def test_cautions_follow_results_into_tables_and_derived_results(data, tmp_path):
    with pytest.warns(OverlapWarning):
        dml.ate("y ~ d | x1 + z", data, trim=0.3).fit(**QUICK).save(tmp_path / "r.dml")
    doubtful, sound = load(tmp_path / "r.dml"), dml.plr("y ~ d | x1", data).fit(**QUICK)
    with pytest.warns(DataWarning, match="count as"):
        few = dml.plr("y ~ d | x1", data, cluster=data.home.clip(upper=90)).fit(**QUICK)
    models = {"A": doubtful, "B": doubtful.potential_outcomes(), "C": sound, "D": few}
    for document in (table(models), compare(models)):
        text = flat(document)
        assert "A, B: " in text and text.count("were clipped") == 1 and "C: " not in text
        assert "clusters count as" in text.partition("D: ")[2]
    assert "clipped" not in flat(table(models, cautions=False))


def test_a_paired_comparison_keeps_the_monte_carlo_variance_of_shapley_values(data):
    fitted = dml.gini("y ~ x1 + x2 + d + z", data).fit(**QUICK)
    sampled = fitted.shapley(n_permutations=6)
    nothing = dml.gini("y ~ x1", data).fit(predictions={"outcome": 0 * data.x1 + 1})
    assert nothing.bse["iop"] == 0
    gap = compare({"a": sampled, "b": nothing}, paired=True).differences
    assert_allclose(gap.std_error, sampled.bse.iloc[0])
    assert sampled.bse.iloc[0] > 1.0001 * sampled.influence.iloc[:, 0].std(ddof=0) / 20
