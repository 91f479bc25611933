import numpy as np
import pytest

from dml_ustat.errors import LearnerWarning
from dml_ustat.generated import autoencoder

from ..learners.test_learners import training


@pytest.fixture
def curved():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(600, 1)) + 0.6 * rng.normal(size=(600, 6))
    x = np.column_stack([z[:, 0] ** 2, np.sin(z[:, 1]), np.exp(z[:, 2] / 2), z[:, 3:]])
    return training(x, np.arange(600.0))


def test_the_search_ends_where_no_correction_is_left(curved):
    influence = autoencoder.Autoencoder(1, curved).influence(curved.x)
    errors = influence.std(axis=0) / np.sqrt(len(influence))
    assert np.linalg.norm(influence.mean(axis=0)) < 0.1 * np.linalg.norm(errors)


def test_a_search_that_runs_out_of_steps_says_so(curved, monkeypatch):
    monkeypatch.setattr(autoencoder, "_MOST_STEPS", 5)
    with pytest.warns(LearnerWarning, match="autoencoder did not converge"):
        autoencoder.Autoencoder(1, curved)
