"""Let a model's parameters be linear in some terms (Semenova and Chernozhukov 2021)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._types import Array
from ..base.moment import MomentModel
from ..errors import OptionError
from ..inference.estimate import Estimate
from ..inference.solve import solve
from ..nuisance.fitted import Fitted

_MOST_GROUPS = 500  # of equal rows in the basis; a nonlinear moment is called once for each
_ILL_CONDITIONED = 1e3  # a basis's condition number, which the Jacobian squares

Moment = Callable[[Array], Array]


def _slopes(moment: Moment, params: Array) -> Array | None:
    """Return each row's derivative (rows x moments x parameters), or None if it is not constant."""
    at_params, steps = moment(params), 1 + np.abs(params)
    slopes = np.stack([moment(params + step) - at_params for step in np.diag(steps)], -1) / steps
    expected = at_params - 0.37 * slopes @ steps
    gap = np.abs(moment(params - 0.37 * steps) - expected).max()
    return slopes if gap <= 1e-9 * np.abs([at_params, expected]).max() else None


def _group_by_group(moment: Moment, basis: Array) -> Moment:
    """Return the moment as a function of the coefficients, for a basis with few distinct rows."""
    patterns, groups = np.unique(basis, axis=0, return_inverse=True)
    if len(patterns) > _MOST_GROUPS:
        raise OptionError("This moment is not linear in its parameters, so use group_effects().")

    def values(coefs: Array) -> Array:
        return np.sum(
            [
                moment(row @ coefs) * (groups.ravel() == k)[:, None]
                for k, row in enumerate(patterns)
            ],
            axis=0,
        )

    return values


def _orthogonalising(basis: Array) -> Array | None:
    """Return what makes the columns orthogonal, if they are as alike as powers of a year."""
    triangle = np.linalg.qr(basis, mode="r")
    if np.linalg.cond(triangle / np.linalg.norm(triangle, axis=0)) < _ILL_CONDITIONED:
        return None
    return np.linalg.inv(triangle) * np.sqrt(len(basis))


def project(
    model: MomentModel,
    fitted: Fitted,
    params: Array,
    basis: Array,
    names: Sequence[str],
    *,
    folds: Array | None,
) -> Estimate:
    """Solve the moment times each column of `basis`, with the parameters linear in those columns.

    `params` solve the plain moment. The coefficients come column by column.
    """
    sample, count = model.sample, len(params)
    if (turn := _orthogonalising(basis)) is not None:
        turned = project(model, fitted, params, basis @ turn, names, folds=folds)
        return turned.contrast(names, np.kron(turn, np.eye(count)))

    def moment(at: Array) -> Array:
        return np.reshape(model.moment(at, sample, fitted), (sample.nobs, -1))

    slopes, jacobian, at_params = _slopes(moment, params), None, moment(params)
    if slopes is None:
        values = _group_by_group(moment, basis)
    else:
        weighted = basis * sample.weights[:, None] / sample.nobs
        blocks = [[weighted.T * own @ basis for own in row] for row in slopes.transpose(1, 2, 0)]
        jacobian = np.transpose(blocks, (2, 0, 3, 1)).reshape(-1, len(names))

        def values(coefs: Array) -> Array:
            return at_params + np.einsum("nqp,np->nq", slopes, basis @ coefs - params)

    def rows(coefs: Array) -> Array:
        own = values(coefs.reshape(-1, count))
        return (basis[:, :, None] * own[:, None]).reshape(sample.nobs, -1)

    constant = np.linalg.lstsq(basis, np.ones(sample.nobs), rcond=None)[0]
    start = np.outer(constant, params).ravel()
    return solve(rows, start, sample.survey, names, folds=folds, jacobian=jacobian)
