"""Iterated GMM falls back on two steps when its weight matrix does not settle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dml_ustat import MomentModel
from dml_ustat.errors import IdentificationWarning
from dml_ustat.inference import solve


class Instrumented(MomentModel):
    """A slope, with the two controls as its instruments."""

    param_names = ["slope"]

    def moment(self, params, sample, fitted):
        return sample.controls * (sample.outcome - params[0] * sample.treatment[:, 0])[:, None]


def gmm(y, d, z, weight):
    slope, level = z.T @ d, z.T @ y
    return slope @ weight @ level / (slope @ weight @ slope)


def test_a_drifting_iteration_gives_the_two_step_estimate_and_says_so(monkeypatch):
    rng = np.random.default_rng(0)
    z, (u, v) = rng.normal(size=(500, 2)), rng.normal(size=(2, 500))
    d = z.sum(axis=1) + v * z[:, 0] ** 2
    y = d + 2 * z[:, 0] + u  # the first instrument is not excluded
    model = Instrumented(y, d, z)
    iterated = model.fit()
    monkeypatch.setattr(solve, "_GMM_ROUNDS", 2)
    with pytest.warns(IdentificationWarning, match="two-step estimate"):
        stopped = model.fit()
    first = gmm(y, d, z, np.diag(1 / np.mean((z * y[:, None]) ** 2, axis=0)))
    second = gmm(y, d, z, np.linalg.inv(np.cov((z * (y - first * d)[:, None]).T)))
    assert_allclose(stopped.params, second)
    assert not iterated.cautions and abs(iterated.params["slope"] - second) > 0.01
