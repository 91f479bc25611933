import contextlib
import functools
import io
import itertools
import json
import operator
import zipfile
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import dml_ustat.formula.api as dml
from dml_ustat import load, table
from dml_ustat.errors import DataError, DataWarning, OptionError
from dml_ustat.report import storage

from ..helpers import QUICK, assert_same

FIXTURES = Path(__file__).parents[1] / "saved"
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
METHODS = [
    "bias_corrected",
    "decomposition",
    "conf_set",
    "potential_outcomes",
    "plain_dml",
    "selection_curve",
]


@pytest.fixture
def saved(data, tmp_path):
    dml.gini("y ~ x1", data).fit(**QUICK).save(tmp_path / "r.dml")
    return tmp_path / "r.dml"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {n: archive.read(n) for n in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            archive.writestr(member, content)


def test_every_format_version_has_fixtures():
    assert {name.split("-")[0] for name in EXPECTED} == {
        f"v{k + 1}" for k in range(storage.VERSION)
    }


@pytest.mark.filterwarnings("ignore:There are too few independent")
@pytest.mark.parametrize("name", EXPECTED)
def test_released_files_open_whole(name):
    results = load(FIXTURES / name)
    np.testing.assert_allclose([results.params, results.bse], EXPECTED[name], rtol=1e-9)
    assert results.info["formula"] in str(results) and results.info["versions"]["lightgbm"]
    assert (
        "Observations" in str(table([results]))
        and results.wald_test(np.eye(len(results.params))).pvalue < 1
    )
    if "pooled" not in name:
        predictions = next(iter(results.predictions.values()))
        assert len(results.influence) == len(results.folds) == len(predictions)
    for method in filter(lambda m: hasattr(results, m), METHODS):
        if (name, method) == ("v1-atkinson.dml", "bias_corrected"):  # that release had none
            with pytest.raises(ValueError, match="Fit the model again"):
                results.bias_corrected()
        else:
            assert len(str(getattr(results, method)())) > 10
    plt.close(results.plot())


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{k}" for k in range(400)], name="id"),
        pd.date_range("2020", periods=400, tz="Europe/Madrid"),
        pd.MultiIndex.from_product([list("ab"), range(200)], names=["wave", "id"]),
    ],
)
def test_the_index_survives(data, tmp_path, index):
    results = dml.plr("y ~ d | x1", data.set_axis(index)).fit(**QUICK)
    results.save(tmp_path / "r")
    assert load(tmp_path / "r").influence.index.equals(index)


def test_loading_runs_no_code(saved, tmp_path):
    trap = tmp_path / "ran"
    rewrite(
        saved,
        "results.json",
        lambda text: text.replace(b"y ~ x1", f"y ~ open({trap.as_posix()!r}, 'w')".encode()),
    )
    assert "open(" in str(load(saved)) and not trap.exists()
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]), allow_pickle=True)
    rewrite(saved, "0.npy", lambda _: pickled.getvalue())
    with pytest.raises(DataError, match="damaged"):
        load(saved)


def test_newer_and_damaged_files(saved):
    whole, original = saved.read_bytes(), load(saved)
    for content in (b"", b"y,d\n1,2", whole[:-40]):
        saved.write_bytes(content)
        with pytest.raises(DataError, match="damaged"):
            load(saved)
    for place in np.random.default_rng(0).integers(len(whole), size=200):
        saved.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            assert str(load(saved)) == str(original)  # the byte was a date or the like
        except DataError as error:
            assert "damaged" in str(error)
    saved.write_bytes(whole)
    current = f'"version": {storage.VERSION}'.encode()
    rewrite(saved, "results.json", lambda text: text.replace(current, b'"version": 99'))
    with pytest.raises(DataError, match="version 99.*Upgrade"):
        load(saved)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    results = load(saved)

    def full_disk(*args, **kwargs):
        raise OSError("No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(OSError, match="No space"):
        results.save(saved)
    assert_same(load(saved), results)
    assert list(saved.parent.iterdir()) == [saved]


def test_methods_that_need_the_data_say_so(saved):
    with pytest.raises(OptionError, match="needs the data"):
        load(saved).shapley()


def test_version_1_files_gain_their_null_and_keep_their_notes():
    auc = load(FIXTURES / "v1-auc.dml")
    assert auc.tvalues["auc"] == (auc.params["auc"] - 0.5) / auc.bse["auc"]
    for path in FIXTURES.glob("v1-*.dml"):
        with zipfile.ZipFile(path) as archive:
            notes = json.loads(archive.read("results.json"))["meta"]["notes"]
        assert all(note in " ".join(str(load(path)).split()) for note in notes)


@pytest.mark.parametrize("name", ["t.tex", "t.CSV", "t.docx", "t.png"])
def test_an_extension_that_promises_a_table_is_pointed_to_one(saved, name):
    with pytest.warns(DataWarning, match=r"summary\(\).save"):
        load(saved).save(saved.with_name(name))
    assert_same(load(saved.with_name(name)), load(saved))


def edits(node, path=()):
    """Yield the path of every entry of a manifest, down to the first item of each list."""
    children = node.items() if isinstance(node, dict) else list(enumerate(node))[:1]
    for key, child in children:
        yield (*path, key)
        if isinstance(child, dict | list) and key != "versions":
            yield from edits(child, (*path, key))


def use_everything(results):
    for name in ("info", "influence", "folds", "predictions", "scores", "plugin", "split_bse"):
        getattr(results, name)
    str(table([results])), results.conf_int(), results.summary().as_latex()
    for method in filter(lambda m: hasattr(results, m), [*METHODS, "equality_test", "j_test"]):
        with contextlib.suppress(OptionError):
            getattr(results, method)()
    for kind in ("lorenz", "roc", "curve", "overlap", "selection"):
        with contextlib.suppress(OptionError):
            results.plot(kind, ax=mock.MagicMock(**{"get_ylim.return_value": (0, 1)}))


@pytest.mark.parametrize(
    "name",
    ["v4-replicates", "v4-jackknife", "v3-gini", "v3-qte", "v2-pliv", "v1-selection", "v1-casf"],
)
def test_a_hand_edited_file_works_or_is_called_damaged(name, tmp_path):
    with zipfile.ZipFile(FIXTURES / f"{name}.dml") as archive:
        original = archive.read("results.json")
    path, refused = tmp_path / "edited.dml", 0
    path.write_bytes((FIXTURES / f"{name}.dml").read_bytes())
    changes = itertools.product(edits(json.loads(original)), [True, False])
    for turn, ((*parents, key), delete) in enumerate(changes):
        manifest = json.loads(original)
        holder = functools.reduce(operator.getitem, parents, manifest)
        if delete:
            del holder[key]
        else:
            holder[key] = [None, "text", 1, [], -2.5][turn // 2 % 5]
        rewrite(path, "results.json", lambda _, m=manifest: json.dumps(m))
        try:
            results = load(path)
        except DataError:
            refused += 1
        else:
            use_everything(results)
    assert refused > 50


@pytest.mark.parametrize("name", ["v1-plr", "v1-qte", "v1-atkinson", "v2-pliv"])
def test_older_files_open_as_their_models_own_class_and_save_again(name, tmp_path):
    old = load(FIXTURES / f"{name}.dml")
    assert type(old).__name__ == f"{old.info['model']}Results"
    old.save(tmp_path / "again.dml")
    assert str(load(tmp_path / "again.dml")) == str(old)
    assert type(load(FIXTURES / "v1-shapley.dml")).__name__ == "Results"


@pytest.mark.parametrize("name", ["v4-effects.dml", "v4-gini.dml"])
def test_a_contrast_of_an_older_file_keeps_its_whole_variance(name):
    results = load(FIXTURES / name)
    same = [e.contrast(e.names, np.eye(len(e.names))) for e in results.split_estimates]
    assert same[0].added_error.any()
    np.testing.assert_allclose(results.derive("", same).bse, EXPECTED[name][1], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::dml_ustat.errors.DataWarning")
def test_an_older_event_study_aggregates_and_tests_as_a_new_one():
    old, new = (load(FIXTURES / f"v{version}-did.dml") for version in (4, 5))
    assert_same(old.aggregate("dynamic"), new.aggregate("dynamic"), 1e-9)
    assert old.pretrend_test().pvalue == pytest.approx(new.pretrend_test().pvalue)
