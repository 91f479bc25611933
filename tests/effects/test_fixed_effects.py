"""Fixed effects in PLR and PLIV, against least squares with dummies and against known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

import dml_ustat.formula.api as dml
from benchmarks.panel_designs import CONTROLS, fixed_effects
from dml_ustat.errors import DataError, DataWarning, FormulaError, OptionError
from dml_ustat.learners import absorb
from dml_ustat.testing import check_model

from ..helpers import NO_FIT, QUICK, Spy, assert_near, assert_same

FORMULA = f"y ~ d | {CONTROLS} | firm + year"


@pytest.fixture
def panel():
    """Unbalanced, weighted, and without singletons."""
    rng = np.random.default_rng(0)
    data = fixed_effects(150, rng, 4, hidden=True)
    data = data[(data.year < 2003) | (rng.random(len(data)) < 0.7)]
    return data.assign(weight=rng.uniform(0.5, 2, len(data)), state=data.firm % 30)


def with_dummies(data, controls, groups):
    model = smf.wls(f"y ~ d + {controls} + C(firm) + C(year)", data, weights=data.weight)
    return model.fit(cov_type="cluster", cov_kwds={"groups": groups, "use_correction": False})


@pytest.mark.parametrize(("cluster", "count"), [(None, 150), ("state", 30)])
def test_without_controls_it_is_least_squares_with_dummies(panel, cluster, count):
    model = dml.plr("y ~ d | 1 | firm + year", panel, weights="weight", cluster=cluster)
    results, peer = model.fit(**QUICK), with_dummies(panel, "1", panel[cluster or "firm"])
    assert_allclose(results.params["d"], peer.params["d"], rtol=1e-7)
    factor = count / (count - 1) * len(panel) / (len(panel) - 3)  # the years are in no cluster
    assert_allclose(results.bse["d"], peer.bse["d"] * factor**0.5, rtol=1e-6)
    assert results.df_resid == count - 1


def test_a_linear_learner_gives_the_within_estimator(panel):
    panel["y"] = (
        panel.d + panel.x1 + panel.firm % 7 + np.random.default_rng(1).normal(size=len(panel))
    )
    results = dml.plr(FORMULA, panel, weights="weight").fit("linear", n_jobs=1)
    peer = with_dummies(panel, CONTROLS, panel.firm)
    assert abs(results.params["d"] - peer.params["d"]) < peer.bse["d"] / 4
    assert_allclose(results.bse["d"], peer.bse["d"], rtol=0.06)
    assert (results.folds.groupby(panel.firm).nunique() == 1).all(axis=None)


@pytest.mark.parametrize("learner", ["linear", "auto"])
def test_with_linear_controls_it_is_near_the_slope_of_linearmodels(learner):
    linearmodels = pytest.importorskip("linearmodels")
    rng = np.random.default_rng(0)
    data = fixed_effects(600, rng, 4, hidden=True)
    data["d"] = data.x1 - data.x2 + data.firm % 5 + rng.normal(size=len(data))
    data["y"] = data.d + data.x1 + data.x3 + data.firm % 7 + rng.normal(size=len(data))
    peer = linearmodels.PanelOLS.from_formula(
        f"y ~ d + {CONTROLS} + EntityEffects + TimeEffects", data.set_index(["firm", "year"])
    ).fit(cov_type="clustered", cluster_entity=True)
    results = dml.plr(FORMULA, data).fit(learner, n_rep=1, n_jobs=1)
    assert abs(results.params["d"] - peer.params["d"]) < peer.std_errors["d"] / 4


@pytest.mark.parametrize(
    ("function", "left", "options"),
    [
        (dml.plr, "y ~ d", {}),
        (dml.plr, "y ~ d", {"score": "iv-type"}),
        (dml.pliv, "w ~ [t ~ d]", {}),
    ],
)
def test_curved_confounding_is_removed_where_a_linear_fit_is_biased(function, left, options):
    data = fixed_effects(600, np.random.default_rng(0), hidden=True)
    model = function(f"{left} | {CONTROLS} | firm + year", data, **options)
    assert_near(model.fit(n_rep=1, n_jobs=1, n_folds=3), 1, within=0.11)
    assert model.fit(**QUICK).params.iloc[0] > 1.25


def test_any_effects_may_be_added_to_the_outcome_and_the_treatment(panel):
    shifted = panel.assign(y=panel.y + panel.firm**2 - panel.year, d=panel.d + np.sin(panel.firm))
    one, other = (dml.plr(FORMULA, f).fit("additive", n_rep=1, n_jobs=1) for f in (panel, shifted))
    assert_same(one, other, 1e-5)


def test_no_fit_sees_the_firms_that_it_predicts(panel):
    Spy.log.clear()
    results = dml.plr(FORMULA, panel).fit(Spy(), n_rep=1, n_jobs=1)
    fold_of = dict(zip(panel.x1, results.folds[0], strict=True))
    assert {len({fold_of[x] for x in fit["trained"]}) for fit in Spy.log} == {4}


def test_predictions_can_be_fed_back_and_the_general_checks_pass(panel):
    model = dml.plr(FORMULA, panel, weights="weight")
    first = model.fit(**QUICK)
    assert_same(model.fit(folds=first.folds, predictions=first.predictions), first, 1e-7)
    check_model(model)


def test_labels_of_any_type_combinations_and_the_dot(panel):
    expected = dml.plr(FORMULA, panel).fit(**QUICK)
    labelled = panel.assign(
        firm=panel.firm.map("{:05d}".format), year=pd.to_datetime(panel.year.astype(str))
    )[["y", "d", "x1", "x2", "x3", "firm", "year"]]
    assert_same(dml.plr("y ~ d | . | C(firm) + year", labelled).fit(**QUICK), expected, 1e-9)
    panel["cell"] = panel.firm % 5 * 10_000 + panel.year
    one, other = (
        dml.plr(f"y ~ d | x1 | firm + {term}", panel).fit(**QUICK)
        for term in ("cell", "I(firm % 5):year")
    )
    assert_same(one, other, 1e-9)


def test_singletons_are_dropped_in_turn_and_counted(panel):
    extra = panel.iloc[:4].assign(firm=[900, 901, 901, np.nan], year=[2001, 2001, 1990, 2001])
    results = dml.plr(FORMULA, pd.concat([panel, extra], ignore_index=True)).fit(**QUICK)
    text = " ".join(str(results).split())
    assert "singletons: 3" in text and "missing firm: 1" in text and "firm (150), year (4)" in text
    assert_same(results, dml.plr(FORMULA, panel).fit(**QUICK), 1e-4)


def test_mistakes_are_named_before_any_fit(panel):
    panel = panel.assign(size=np.sqrt(panel.firm) + panel.year, row=range(len(panel)))
    with pytest.raises(DataError, match="'firm', 'year' absorb the treatment 'size'"):
        dml.plr("y ~ d + size | x1 | firm + year", panel)
    with pytest.raises(DataError, match="absorb the instrument 'state'"):
        dml.pliv("y ~ [d ~ state] | x1 | firm", panel)
    with pytest.raises(DataError, match="Every observation is alone"):
        dml.plr("y ~ d | x1 | row", panel)
    with pytest.raises(FormulaError, match=r"ATE takes no fixed effects.*\(plr\).*\(pliv\)"):
        dml.ate("y ~ I(d > 0) | x1 | firm", panel)
    with pytest.raises(OptionError, match="Give a regressor"):
        dml.plr("y ~ I(d > 2) | x1 | firm", panel).fit(
            {"outcome": NO_FIT["learner"], "treatment": LogisticRegression()}
        )


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.LearnerWarning")
def test_the_warning_about_dummies_shows_the_formula(panel):
    with pytest.warns(DataWarning, match=r"dml.plr\('y ~ d \| x1 \+ x2 \| firm', "):
        dml.plr("y ~ d | x1 + C(firm) + x2", panel, cluster="firm").fit(**QUICK)


def plants(count, periods, per_region):
    """Plants in regions and sectors; those of the later half are seen in other years."""
    rng = np.random.default_rng(0)
    plant, year = np.divmod(np.arange(count * periods), periods)
    z, v, u = rng.normal(size=(3, len(plant)))
    labels = {"plant": plant, "region": plant // per_region, "sector": plant % 3}
    labels |= {"year": year + periods * (plant >= count / 2), "lot": rng.integers(40, size=len(z))}
    return pd.DataFrame({"y": 3 * z + v + u, "d": 3 * z + v, "z": z, **labels})


@pytest.mark.parametrize(
    "effects",
    [
        "plant + year",
        "region + year + plant",
        "year + region:year + plant",
        "sector:year + plant + region:year",
    ],
)
def test_the_charge_is_the_rank_of_the_dummies(effects):
    data = plants(60, 4, 10)
    dummies = " + ".join(f"C({term.replace(':', '):C(')})" for term in effects.split(" + "))
    exog = smf.ols(f"y ~ {dummies}", data).exog
    y, d = (data[v] - exog @ np.linalg.lstsq(exog, data[v], rcond=1e-10)[0] for v in "yd")
    scores = (d * (y - d * (d @ y) / (d @ d))).groupby(data.lot).sum()
    factor = 40 / 39 * 240 / (240 - np.linalg.matrix_rank(exog) + 1)
    results = dml.plr(f"y ~ d | 1 | {effects}", data, cluster="lot").fit(**QUICK)
    assert_allclose(results.bse["d"], np.sqrt(factor * scores @ scores) / (d @ d), rtol=1e-6)


def test_effects_too_large_for_an_exact_rank_still_count_once(monkeypatch):
    monkeypatch.setattr(absorb, "_MOST_RANKED", 0)
    codes = plants(60, 4, 10)[["region", "year", "sector", "plant"]].to_numpy()
    assert absorb.rank_of_effects(codes) == 60 + 8 - 2


def test_effects_that_those_of_the_clusters_imply_are_free():
    data = plants(60, 4, 2)
    one, other = (
        dml.plr(f"y ~ d | 1 | {effects}", data).fit(**QUICK)
        for effects in ("plant", "plant + region + sector")
    )
    assert_same(one, other, 1e-7)


def test_yearly_effects_of_pairs_cost_as_much_as_clustering_on_the_pairs():
    model = "y ~ [d ~ z] | 1 | plant + region:year"
    by_plant, by_pair = (
        dml.pliv(model, plants(400, 2, 2), cluster=way).fit(**QUICK) for way in ("plant", "region")
    )
    assert_allclose(by_plant.bse, by_pair.bse, rtol=0.01)
    assert_allclose(np.ptp(by_plant.conf_set()), np.ptp(by_pair.conf_set()), rtol=0.01)
