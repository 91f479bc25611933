"""The post-lasso: select by a lasso with a plug-in penalty, then fit without a penalty.

The penalty and its loadings are those of Belloni, Chen, Chernozhukov and Hansen (2012).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtri, expit, ndtri

from .._types import Array
from .auto.boosting import auto
from .newton import logit_with_constant
from .stacking import combined
from .training import Predictor, Selecting, Training
from .whiten import Standardiser

_SLACK, _LEVEL = 1.1, 0.1  # their c, and their gamma times log(n)
_JOINT_LEVEL = 0.05
_FIRST_COLUMNS, _MOST_ROUNDS = 5, 15  # that give the first residuals; of updating the loadings
_LEAST_LOADING = 0.25  # of the residuals' spread; a rare dummy that fits its own rows would get 0
_LEAST_NOISE = 1e-3  # of the target's spread, so that an exact fit still has a penalty
_SWEEPS, _TOLERANCE = 10_000, 1e-4
_ROWS_PER_COLUMN = 2  # the least in a refit
_RARER_PER_COLUMN = 4  # the least of the rarer class in a logit


def postlasso(data: Training) -> Selecting:
    """Fit least squares or a logit on the columns selected for the target and for its peers."""
    chosen = _chosen(data)
    return Selecting(_refit(data, chosen), chosen)


def auto_with_postlasso(data: Training) -> Selecting:
    """Fit `auto`, which finds curves and many small slopes, and undo its shrinkage where it biases.

    That is on the selected columns, by least squares of its residuals. A probability is the mean
    of the two fits.
    """
    first, chosen = auto(data), _chosen(data)
    if data.binary:
        return Selecting(combined([first, _refit(data, chosen)], np.full(2, 0.5)), chosen)
    second = _refit(replace(data, y=data.y - first(data.x)), chosen)
    return Selecting(combined([first, second], np.ones(2)), chosen)


def _refit(data: Training, chosen: Array) -> Predictor:
    standard = Standardiser(data.x[:, chosen], data.weights / len(data.y))
    columns = standard(data.x[:, chosen])
    if data.binary:  # a standard normal prior on the slopes keeps a separated logit finite
        coefs = logit_with_constant(columns, data, 1.0, "The post-lasso logit")
    else:
        design, root = np.column_stack([np.ones(len(columns)), columns]), np.sqrt(data.weights)
        coefs = np.linalg.lstsq(design * root[:, None], data.y * root, rcond=None)[0]
    link = expit if data.binary else np.asarray
    return lambda x: link(coefs[0] + standard(x[:, chosen]) @ coefs[1:])


def _chosen(data: Training) -> Array:
    """Return the columns of the refit: with peers, the widest set that the rows can bear.

    An orthogonal score is biased by the product of two regressions' errors. A confounder that both
    leave out adds to it, whereas a needless column that both hold adds only noise. So they share
    their columns (Belloni, Chernozhukov and Hansen 2014), and admit more on weaker evidence.
    """
    own, peers = select(data), [peer for peer in data.peers if np.ptp(peer.y)]
    union = np.any([own, *map(select, peers)], axis=0)
    if data.binary:  # needless columns push a logit toward 0 and 1, and a score may divide by it
        rarer = min(data.y.sum(), (1 - data.y).sum())
        return union if union.sum() <= rarer / _RARER_PER_COLUMN else own
    most = len(data.y) / _ROWS_PER_COLUMN
    if union.sum() > most:
        return own
    beside = [peer for peer in peers if peer.x is data.x]
    wide = union | _once(_select_jointly, *beside) if beside else union
    return wide if wide.sum() <= most else union


def _once(work: Callable[..., Array], *targets: Training) -> Array:
    """Do some work on targets that share their rows once, although each peer asks for it."""
    first = targets[0]
    key = work, id(first.x), *(one.y.tobytes() for one in targets)
    if key not in first.memory:
        first.memory[key] = first.x, work(*targets)
    return first.memory[key][1]


def select(data: Training) -> Array:
    """Return which columns the lasso keeps at the plug-in penalty."""
    return _once(_iterate, data)


def _iterate(data: Training) -> Array:
    """Update the loadings from the post-lasso's residuals, until the selection repeats itself."""
    (x, y), n = _standardised(data), len(data.y)
    penalty = -_SLACK * ndtri(_LEVEL / np.log(n) / (2 * _count(x))) / np.sqrt(n)
    first = np.zeros(x.shape[1], bool)
    first[np.argsort(-np.abs(y @ x))[: min(_FIRST_COLUMNS, n // 4)]] = True
    loadings = _loadings(x, _residuals(x, y, first), data.cluster)
    chosen, seen = _lasso(x, y, loadings, penalty / 2), set[bytes]()
    while chosen.tobytes() not in seen and len(seen) < _MOST_ROUNDS:
        seen.add(chosen.tobytes())
        loadings = _loadings(x, _residuals(x, y, chosen), data.cluster)
        chosen = _lasso(x, y, loadings, penalty)
    return chosen


def _select_jointly(*targets: Training) -> Array:
    """Return what a group lasso across the targets keeps, at the level of an ordinary test.

    The plug-in penalty drops coefficients of up to four standard errors, and a confounder of that
    size in two regressions is plain to see in both together. What is selected already is partialled
    out, and the errors are made uncorrelated, or chance would favour columns that mimic the effect.
    About root n columns at most enter by chance.
    """
    data, (x, _) = targets[0], _standardised(targets[0])
    y = np.column_stack([_standardised(one)[1] for one in targets])
    held = np.any([select(one) for one in targets], axis=0)
    x, errors = _residuals(x, x, held) * ~held, _residuals(x, y, held)
    variances, axes = np.linalg.eigh(errors.T @ errors / len(y))
    if not (noisy := variances > _LEAST_NOISE**2).any():
        return np.zeros(x.shape[1], bool)
    rotation = axes[:, noisy] / np.sqrt(variances[noisy])
    white = np.asfortranarray(errors @ rotation)
    squares = [_loadings(x, error, data.cluster) ** 2 for error in white.T]
    level = min(_JOINT_LEVEL, np.sqrt(len(y)) / _count(x))
    penalty = np.sqrt(chdtri(len(squares), level) / len(y))
    return _lasso(x, white, np.sqrt(np.mean(squares, axis=0)), penalty)


def _count(x: Array) -> int:
    """Return the number of standardised columns that vary, or 1."""
    return max(int(x.any(axis=0).sum()), 1)


def _standardised(data: Training) -> tuple[Array, Array]:
    """Return the standardised columns and target, with each row times the root of its weight."""
    root = np.sqrt(data.weights)
    y = root * (data.y - data.weights @ data.y / len(root))
    return data.once(_standard_columns, root.tobytes()), y / np.sqrt(np.mean(y**2))


def _standard_columns(x: Array, root_weights: bytes) -> Array:
    root = np.frombuffer(root_weights)
    return np.asfortranarray(Standardiser(x, root**2 / len(x))(x) * root[:, None])


def _residuals(x: Array, y: Array, chosen: Array) -> Array:
    return y - x[:, chosen] @ np.linalg.lstsq(x[:, chosen], y, rcond=None)[0]


def _loadings(x: Array, residuals: Array, cluster: Array | None) -> Array:
    """Return the spread of each column's score, summed within any clusters."""
    scores = x * residuals[:, None]
    if cluster is not None and cluster.any():
        totals = np.zeros((cluster.max() + 1, x.shape[1]))
        np.add.at(totals, cluster, scores)
        scores = totals
    least = max(_LEAST_LOADING * np.sqrt(np.mean(residuals**2)), _LEAST_NOISE)
    return np.maximum(np.sqrt(np.einsum("ij,ij->j", scores, scores) / len(x)), least)


def _lasso(x: Array, y: Array, loadings: Array, penalty: float) -> Array:
    """Return which coefficients are not zero, when each is penalised by its loading."""
    import warnings

    from sklearn import config_context
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    scaled = np.asfortranarray(x / loadings)
    with (
        config_context(skip_parameter_validation=True),
        # Among near copies it is slow to choose, and any of them serves the refit.
        warnings.catch_warnings(action="ignore", category=ConvergenceWarning),
    ):
        path = lasso_path(
            scaled, y, alphas=[penalty], precompute=False, copy_X=False, check_input=False,
            max_iter=_SWEEPS, tol=_TOLERANCE,
        )  # fmt: skip
    return path[1].reshape(-1, x.shape[1]).any(axis=0)
