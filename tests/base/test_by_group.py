import pickle
import warnings

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import dml_ustat
import dml_ustat.formula.api as dml
from dml_ustat import PLR, Survey
from dml_ustat.crossfit.pool import Pool
from dml_ustat.errors import DataError, DataWarning, OptionError

from ..helpers import NO_FIT, QUICK, assert_same, people

FORMULA = "y ~ d | x1 + x2"


@pytest.fixture
def data():
    return people(900).assign(land=np.resize(["b", "a", "c"], 900))


def test_each_group_is_a_subpopulation(data):
    design = {"survey": Survey(weights="w", cluster="home")}
    found = dml.plr(FORMULA, data, subset=data.x3 > -1, **design).fit_by("land", **QUICK)
    assert list(found) == ["a", "b", "c"]
    for land, results in found.items():
        rows = (data.land == land) & (data.x3 > -1)
        assert_same(results, dml.plr(FORMULA, data, subset=rows, **design).fit(**QUICK))
        assert "PSUs with no observation" in str(results)


def test_the_dot_leaves_the_grouping_out_and_local_names_are_read(data):
    def halved(values):
        return values / 2

    model = dml.plr("halved(y) ~ d | .", data[["y", "d", "x1", "land"]])
    expected = dml.plr("halved(y) ~ d | x1", data[data.land == "a"]).fit(**QUICK)
    assert_same(model.fit_by("land", **QUICK)["a"], expected)


def test_a_subclass_is_built_anew_for_each_group_also_from_arrays(data):
    class Counting(PLR):
        def __init__(self, y, d, x, mark):
            super().__init__(y, d, x)
            self.seen = mark, self.sample.nobs

    model = Counting(data.y, data.d, data[["x1"]], "own")
    found = model.fit_by(1 * (data.index < 300), **QUICK)
    assert [found[k].model.seen for k in (0, 1)] == [("own", 600), ("own", 300)]
    assert "0" in str(dml_ustat.table(found)) and "0 - 1" in str(dml_ustat.compare(found))


def test_later_edits_of_the_data_do_not_reach_the_groups(data):
    model = dml.plr(FORMULA, data)
    before = model.fit_by("land", **QUICK)["a"]
    data["y"] *= 2
    assert_same(model.fit_by("land", **QUICK)["a"], before)


def test_own_folds_and_predictions_are_cut_to_the_group(data):
    data.loc[::7, "x1"] = np.nan
    kept = data.dropna(subset="x1")
    own = {"folds": np.arange(len(kept)) % 4, "predictions": {"outcome": kept.x2.to_numpy()}}
    found = dml.plr(FORMULA, data).fit_by("land", **own, **QUICK)["c"]
    rows = (kept.land == "c").to_numpy()
    assert (found.folds[0] == own["folds"][rows]).all()
    assert (found.predictions["outcome"][0] == kept.x2[rows]).all()


def test_a_failing_group_is_named_and_costs_no_other(data):
    data.loc[data.land == "b", "d"] = 1
    with pytest.warns(DataWarning, match="land = 'b' could not be fitted.*'d'"):
        assert list(dml.plr(FORMULA, data).fit_by("land", **QUICK)) == ["a", "c"]


def test_rows_without_a_group_are_counted(data):
    data.loc[:9, "land"] = None
    with pytest.warns(DataWarning, match="'land' is missing in 10 rows"):
        found = dml.plr(FORMULA, data).fit_by("land", **QUICK)
    assert sum(results.nobs for results in found.values()) == 890


def test_a_warning_names_its_groups_and_comes_once(data):
    data.loc[data.land == "a", "home"] %= 8
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = dml.plr("y ~ d | x1 + x2**2", data, cluster="home")
        model.fit_by("land", **QUICK)
    texts = [str(warning.message) for warning in caught]
    assert sum("**" in text for text in texts) == 1
    assert any(text.startswith("For land = 'a': ") and "jackknife" in text for text in texts)


def test_there_is_one_progress_bar(data, capsys):
    dml.plr(FORMULA, data).fit_by("land", progress=True, **QUICK)
    shown = capsys.readouterr().err
    assert "30/30" in shown and "/10" not in shown


@pytest.mark.parametrize(("function", "sizes"), [(dml.plr, [30]), (dml.qte, [30, 30])])
def test_all_groups_send_their_fits_at_once(function, sizes, data, monkeypatch):
    sent, results = [], Pool.results

    def watched(pool, tasks, shared):
        sent.append(sum(task.fits for task in tasks))
        return results(pool, tasks, shared)

    monkeypatch.setattr(Pool, "results", watched)
    function(FORMULA, data).fit_by("land", **QUICK)
    assert [size for size in sent if size] == sizes


def test_a_learner_that_fails_in_one_group_costs_no_other(data):
    class Picky(LinearRegression):
        def fit(self, x, y):
            if x.max() > 50:
                raise ValueError("too large")
            return super().fit(x, y)

    data.loc[data.land == "a", "x1"] += 100
    model = dml.plr(FORMULA, data)
    with pytest.warns(DataWarning, match="land = 'a' could not be fitted.*too large"):
        found = model.fit_by("land", Picky(), n_rep=1, n_jobs=2)
    assert list(found) == ["b", "c"]
    alone = dml.plr(FORMULA, data, data.land == "c").fit(Picky(), n_rep=1, n_jobs=1)
    assert found["c"].params.equals(alone.params)


def test_a_subclass_s_own_fit_is_called_for_each_group(data):
    class Repeated(PLR):
        def fit(self, *args, **options):
            return super().fit(*args, **options | {"n_rep": 2})

    found = Repeated.from_formula(FORMULA, data).fit_by("land", **QUICK)
    assert [len(results.split_params) for results in found.values()] == [2, 2, 2]


def test_mistakes_raise_before_any_fit(data):
    model = dml.plr(FORMULA, data)
    with pytest.raises(DataError, match="Did you mean 'land'"):
        model.fit_by("lands", **NO_FIT)
    with pytest.raises(OptionError, match="n_fold"):
        model.fit_by("land", n_fold=3, **NO_FIT)
    with pytest.raises(OptionError, match="Build the model anew"):
        pickle.loads(pickle.dumps(model)).fit_by("land", **NO_FIT)
