import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import BaseEstimator, RegressorMixin

QUICK = {"learner": "linear", "n_rep": 1, "n_jobs": 1}


def people(n=400, seed=0):
    """A frame that suits every model: z is an instrument for d, and s selects."""
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.normal(size=(3, n))
    z = 1.0 * (rng.random(n) < expit(0.3 * x1))
    d = 1.0 * (rng.random(n) < expit(-1.4 + 2.8 * z + 0.3 * x2))
    y = np.exp(2 + 0.15 * x1 + 0.1 * x2 + 0.2 * d + 0.3 * rng.normal(size=n))
    s = 1.0 * (rng.random(n) < expit(0.7 + 0.3 * x1 + 0.7 * x3))
    columns = {"y": y, "d": d, "z": z, "s": s, "x1": x1, "x2": x2, "x3": x3}
    design = {"w": rng.uniform(0.5, 2, n), "home": rng.integers(n // 3, size=n)}
    return pd.DataFrame(columns | design).assign(seen=np.where(s == 1, y, np.nan))


def assert_same(a, b, rtol=0.0):
    """The estimates and standard errors agree; by default to the last digit."""
    assert_allclose(a.params, b.params, rtol=rtol)
    assert_allclose(a.bse, b.bse, rtol=rtol)


def assert_near(results, truth, *, within, errors=3.5):
    """The first estimates lie `within` a fixed distance, and a few SEs, of the truth.

    The model's own SE cannot be the only judge, since a huge one would pass anything. Set
    `within` at about four times the spread of a correct estimate.
    """
    count = np.size(truth)
    distance = np.abs(results.params.to_numpy()[:count] - truth)
    bse = results.bse.to_numpy()[:count]
    assert (distance < within).all(), (results.params, truth, within)
    assert (distance < errors * bse).all(), (results.params, results.bse, truth)


class Never(RegressorMixin, BaseEstimator):
    """For errors that must come before any fit."""

    def fit(self, x, y, sample_weight=None):
        raise SystemExit("a learner was fitted")

    def predict(self, x):
        raise SystemExit("a learner was used")


NO_FIT = {"learner": Never(), "n_jobs": 1}


class Spy(RegressorMixin, BaseEstimator):
    """Least squares that logs the first feature of the rows that it sees and predicts."""

    log: list = []

    def fit(self, x, y, sample_weight=None):
        self.coef_ = np.linalg.lstsq(np.c_[np.ones(len(x)), x], y, rcond=None)[0]
        self.binary_ = set(y) <= {0, 1}
        self.entry_ = {"trained": set(x[:, 0]), "predicted": set()}
        Spy.log.append(self.entry_)
        return self

    def predict(self, x):
        self.entry_["predicted"] |= set(x[:, 0])
        values = np.c_[np.ones(len(x)), x] @ self.coef_
        return values.clip(0.05, 0.95) if self.binary_ else values


def naive_pair_means(kernel, weights, cluster, folds):
    """Return each row's mean of kernel(i, j) by a double loop, scaled as the package does."""
    n = len(weights)
    sums, mass = np.zeros(n), np.zeros(n)
    for i in range(n):
        for j in range(n):
            if cluster[i] != cluster[j] and folds[i] == folds[j]:
                sums[i] += weights[j] * kernel(i, j)
                mass[i] += weights[j]
    for fold in set(folds):
        rows = folds == fold
        sums[rows] *= weights[rows].sum() / (weights[rows] @ mass[rows])
    return sums
