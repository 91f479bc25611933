"""Workers that die, interrupts, and a local Dask cluster."""

import contextlib
import os
import signal
import time
import uuid
from pathlib import Path

import joblib
import pytest
from sklearn.linear_model import LinearRegression

import dml_ustat.formula.api as dml

from ..helpers import assert_same, people


class Fragile(LinearRegression):
    """The fit that claims `flag` first dies, or interrupts the parent and then hangs."""

    def __init__(self, flag="", parent=0):
        super().__init__()
        self.flag, self.parent = flag, parent

    def fit(self, x, y, sample_weight=None):
        try:
            Path(self.flag).touch(exist_ok=False)
        except FileExistsError:
            return super().fit(x, y)
        if self.parent:
            # At once, it could land while the parent still holds the lock of loky's queue.
            time.sleep(1)
            os.kill(self.parent, signal.SIGINT)
            time.sleep(300)
        os.kill(os.getpid(), signal.SIGKILL)
        return self


@pytest.fixture(scope="module")
def model():
    return dml.plr("y ~ d | x1 + x2 + x3", people(3000))


@pytest.fixture(scope="module")
def serial(model):
    return model.fit(LinearRegression(), n_jobs=1)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_killed_worker_loses_nothing(model, serial, tmp_path):
    assert_same(model.fit(Fragile(str(tmp_path / "flag")), n_jobs=2), serial)


@pytest.fixture
def interruptible():
    """A shell starts a background job with interrupts ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_stops_the_fit_and_leaves_the_model_usable(model, serial, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        model.fit(Fragile(str(tmp_path / "flag"), os.getpid()), n_jobs=2)
    assert_same(model.fit(LinearRegression(), n_jobs=2), serial)


def traffic(dask_worker):
    """Return what a worker has fetched from its peers, and the parcels that it holds."""
    from dml_ustat.crossfit import cluster

    return len(dask_worker.transfer_incoming_log), len(cluster._PARCELS)


class Slow(LinearRegression):
    """Leaves a file for each fit, and kills one worker after the first few."""

    def __init__(self, folder=""):
        super().__init__()
        self.folder = folder

    def fit(self, x, y, sample_weight=None):
        turn = len(os.listdir(self.folder))
        Path(self.folder, uuid.uuid4().hex).touch()
        if turn >= 3:
            with contextlib.suppress(FileExistsError):
                Path(f"{self.folder}.dead").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(0.05)
        return super().fit(x, y)


def test_dask_workers_get_the_data_once_and_keep_them_for_the_fit(
    model, serial, client, monkeypatch
):
    cloudpickle = pytest.importorskip("cloudpickle")
    parcels, largest, register, submit = [], [], client.register_plugin, client.submit

    def watched(*call, **options):
        client.amm.run_once()  # it would drop the spare copies of scattered data
        largest.append(len(cloudpickle.dumps(call)))
        return submit(*call, **options)

    monkeypatch.setattr(client, "register_plugin", lambda p: parcels.append(p) or register(p))
    monkeypatch.setattr(client, "submit", watched)
    with joblib.parallel_config(backend="dask"):
        assert_same(model.fit(LinearRegression()), serial)
    assert sum(item is model.sample.controls for p in parcels for item in p.items) == 1
    assert max(largest) < model.sample.outcome.nbytes / 4  # no task carries a column
    assert set(client.run(traffic).values()) == {(0, 0)}


def test_dask_gives_the_same_groups_and_shapley_values(client):
    gini = dml.gini("y ~ x1 + x2 + x3", people(1200), weights="w")

    def run(n_jobs):
        options = {"n_rep": 2, "n_jobs": n_jobs}
        return *gini.fit_by("z", "linear", **options).values(), gini.fit(
            "linear", **options
        ).shapley()

    with joblib.parallel_config(backend="dask"):
        found = run(-1)
    for ours, alone in zip(found, run(1), strict=True):
        assert ours.params.equals(alone.params) and ours.bse.equals(alone.bse)


def test_a_killed_dask_worker_costs_only_its_own_fits(model, serial, client, tmp_path):
    (folder := tmp_path / "fits").mkdir()
    with joblib.parallel_config(backend="dask"):
        assert_same(model.fit(Slow(str(folder))), serial)
    assert (tmp_path / "fits.dead").exists()
    repeated = len(os.listdir(folder)) - serial.info["fits"]
    assert 1 <= repeated <= 4  # its running batch of two, and one not yet fetched from it
