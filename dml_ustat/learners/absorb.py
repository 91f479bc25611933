"""Absorb fixed effects, and learn a function up to them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._types import Array
from ..errors import EstimationError
from .training import Learner, Predictor, Training, fit

_TOLERANCE, _MOST_SWEEPS = 1e-9, 20_000  # in standard deviations
_ROUNDS = 3  # each takes out about half of the bias that is left
_SETTLED = 1e-6  # a smaller change of the fit, against the residuals' spread, ends the rounds
_MOST_RANKED = 2_000  # groups outside the largest effect; their exact rank takes about a second


class Absorber:
    """Takes out of any columns their weighted regression on the groups in `codes`."""

    def __init__(self, codes: Array, weights: Array) -> None:
        import pyhdfe

        # It refuses a later effect of one level, which any other effect implies.
        varying = np.ptp(codes, axis=0) > 0
        codes = codes[:, varying] if varying.any() else codes[:, :1]
        self._weights = weights[:, None] if np.ptp(weights) else None
        search: dict[str, object] = {"tol": _TOLERANCE, "iteration_limit": _MOST_SWEEPS}
        if self._weights is None:  # its acceleration takes no weights
            search["acceleration"] = "gk"
        self._algorithm = pyhdfe.create(
            codes,
            drop_singletons=False,
            compute_degrees=False,
            options=search if codes.shape[1] > 1 else None,
        )

    def within(self, values: Array) -> Array:
        """Return the residuals, in the shape of `values`."""
        columns = values.reshape(len(values), -1)
        scale = np.where(np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1.0)
        standard = (columns - columns.mean(axis=0)) / scale
        try:
            found = self._algorithm.residualize(standard, self._weights)
        except RuntimeError:
            raise EstimationError(
                f"The fixed effects were not absorbed in {_MOST_SWEEPS:,} sweeps: too few "
                "observations link their groups. Drop one of them, or use coarser groups; either "
                "biases the estimate if what is left out is a confounder."
            ) from None
        return (found * scale).reshape(values.shape)


def rank_of_effects(codes: Array) -> int:
    """Return the rank of a constant and the dummies of the groups in `codes`, without singletons.

    For three or more very large effects, it is the upper bound that their pairs give.
    """
    import pyhdfe

    effects = [np.unique(groups, return_inverse=True)[1] for groups in codes.T if np.ptp(groups)]
    # Finest first, so that an effect comes after any that implies it.
    effects.sort(key=np.max, reverse=True)
    if not effects:
        return 1
    if len(effects) > 2 and sum(groups.max() + 1 for groups in effects[1:]) <= _MOST_RANKED:
        return _exact_rank(effects)
    ids = np.column_stack(effects)
    return int(pyhdfe.create(ids, drop_singletons=False, degrees_method="pairwise").degrees)


def _exact_rank(effects: list[Array]) -> int:
    """Add to the first effect's groups the rank of the others' dummies within those groups."""
    rows = np.arange(len(effects[0]))
    first, *others = (
        sparse.csr_array((np.bincount(groups)[groups] ** -0.5, (rows, groups)))
        for groups in effects
    )
    rest = sparse.hstack(others)
    shared = first.T @ rest
    within = (rest.T @ rest - shared.T @ shared).toarray()
    return first.shape[1] + int(np.linalg.matrix_rank(within, tol=1e-10, hermitian=True))


def up_to_effects(learner: Learner, codes: Array, data: Training) -> Predictor:
    """Fit g in ``y = g(x) + effects + noise`` by backfitting, starting from the linear g.

    The features are never demeaned, since g of a demeaned x is not the demeaned g.
    """
    absorber, root = Absorber(codes, data.weights), np.sqrt(data.weights)
    within_y = absorber.within(data.y)
    fitted = _linear_start(absorber, data, within_y, root)
    data = replace(data, peers=tuple(_without_effects(absorber, p, root) for p in data.peers))
    for _ in range(_ROUNDS):
        residuals = within_y - absorber.within(fitted)
        predict = fit(learner, replace(data, y=fitted + residuals, binary=False))
        fitted, before = predict(data.x), fitted
        if np.std(fitted - before) <= _SETTLED * np.std(residuals):
            break
    return predict


def _without_effects(absorber: Absorber, data: Training, root: Array) -> Training:
    """Take out of a target the effects that least squares finds."""
    within_y = absorber.within(data.y)
    fitted = _linear_start(absorber, data, within_y, root)
    return replace(data, y=fitted + within_y - absorber.within(fitted), binary=False)


def _linear_start(absorber: Absorber, data: Training, within_y: Array, root: Array) -> Array:
    """Return the least-squares fit within the groups, by the columns that vary there."""
    if not data.x.shape[1]:
        return np.zeros(len(within_y))
    standard, spread = np.empty(data.x.shape, order="F"), np.empty(data.x.shape[1])
    for k, column in enumerate(data.x.T):
        within = absorber.within(column)
        sd = within.std()
        spread[k] = sd if sd > 1e-5 * column.std() else np.inf
        standard[:, k] = within / spread[k] * root
    slopes = np.linalg.lstsq(standard, within_y * root, rcond=1e-7)[0] / spread
    return (data.x - data.x.mean(axis=0)) @ slopes
