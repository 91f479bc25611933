import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import pool
from dml_ustat.errors import OptionError

from ..helpers import QUICK, people


def imputed(count=4):
    data = people().assign(psu=np.arange(400) % 25)
    for seed in range(count):
        noise = np.random.default_rng(seed).normal(0, 2, 400)
        yield data.assign(y=np.abs(data.y + noise * (data.s == 0)))


@pytest.fixture(scope="module")
def fits():
    return [dml.plr("y ~ d + z | x1 + x2", d, cluster="psu").fit(**QUICK) for d in imputed()]


def rubin(estimates, variances, df):
    m, between = len(estimates), np.var(estimates, ddof=1)
    total = np.mean(variances) + (1 + 1 / m) * between
    share = (1 + 1 / m) * between / total
    large, observed = (m - 1) / share**2, (df + 1) / (df + 3) * df * (1 - share)
    return np.mean(estimates), np.sqrt(total), large * observed / (large + observed)


@pytest.mark.parametrize("name", ["d", "z"])
def test_rubins_rules_with_barnard_and_rubins_degrees_of_freedom(fits, name):
    mean, se, df = rubin([r.params[name] for r in fits], [r.bse[name] ** 2 for r in fits], 24)
    pooled = pool(fits)
    found = pooled.tidy().loc[name]
    assert_allclose([found.estimate, found.std_error], [mean, se])
    assert_allclose([found.lower, found.upper], stats.t.interval(0.95, df, mean, se))
    assert_allclose(found.p_value, 2 * stats.t.sf(abs(mean) / se, df))
    assert_allclose(pooled.missing_information.df[name], df)


def test_a_contrast_has_its_own_degrees_of_freedom(fits):
    each = [r.t_test("d = z") for r in fits]
    mean, se, df = rubin([t.effect[0] for t in each], [t.sd[0] ** 2 for t in each], 24)
    assert_allclose(pool(fits).t_test("d = z").pvalue, 2 * stats.t.sf(abs(mean) / se, df))


def test_imputations_that_agree_add_no_variance(fits):
    pooled = pool([fits[0]] * 3)
    assert_allclose(pooled.cov_params(), fits[0].cov_params())
    assert_allclose(pooled.df_resid, 24 * 25 / 27)


def test_pooled_results_print_tabulate_plot_and_save(fits, tmp_path):
    pooled = pool(dict(enumerate(fits)))
    assert "Imputations:" in str(pooled) and "Degrees of freedom:" in str(pooled)
    assert "Observations" in str(dml_ustat.table({"pooled": pooled, "first": fits[0]}))
    assert dml_ustat.compare({"pooled": pooled, "first": fits[0]}).estimates.notna().all(axis=None)
    assert pooled.plot().axes
    pooled.save(tmp_path / "pooled.dml")
    for again in (dml_ustat.load(tmp_path / "pooled.dml"), pickle.loads(pickle.dumps(pooled))):
        assert str(again) == str(pooled) and again.tidy().equals(pooled.tidy())


def test_the_null_and_the_plug_in_carry_over():
    aucs = [dml.auc("d ~ z + y", data).fit(**QUICK) for data in imputed(2)]
    assert pool(aucs).null_values["auc"] == 0.5
    ginis = [dml.gini("y ~ d + x1 + x2", data).fit(**QUICK) for data in imputed(2)]
    assert_allclose(pool(ginis).plugin, (ginis[0].plugin + ginis[1].plugin) / 2)


def test_what_cannot_be_pooled_is_refused(fits):
    other = dml.plr("y ~ d | x1", people()).fit(**QUICK)
    for bad, message in [
        (fits[:1], "two or more"),
        (fits[0], "two or more"),
        ([fits[0], 1.0], "two or more"),
        ([fits[0], other], "results 2 hold 'd' "),
        ([pool(fits), fits[0]], "pooled already"),
    ]:
        with pytest.raises(OptionError, match=message):
            pool(bad)
    with pytest.raises(OptionError, match="in each imputation"):
        dml_ustat.compare({"a": pool(fits), "b": fits[0]}, paired=True)
