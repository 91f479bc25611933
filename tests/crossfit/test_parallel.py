"""Workers that die, interrupts, and a local Dask cluster."""

import os
import signal
import time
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


def test_dask_gives_the_same_digits_and_gets_the_data_once(model, serial, client, monkeypatch):
    sent, scatter = [], client.scatter

    def watched(data, *args, **kwargs):
        sent.append(data)
        return scatter(data, *args, **kwargs)

    monkeypatch.setattr(client, "scatter", watched)
    with joblib.parallel_config(backend="dask"):
        assert_same(model.fit(LinearRegression()), serial)
    assert sum(item is model.sample.controls for item in sent) == 1


def test_a_killed_dask_worker_loses_nothing(model, serial, client, tmp_path):
    with joblib.parallel_config(backend="dask"):
        assert_same(model.fit(Fragile(str(tmp_path / "flag"))), serial)
    assert (tmp_path / "flag").exists()
