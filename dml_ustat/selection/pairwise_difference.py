"""The debiased pairwise-difference estimator (Escanciano and Terschuur 2025, 7.2)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from .._types import Array
from ..base.plan import Plan
from ..crossfit.nuisance import Key
from ..crossfit.store import Store
from ..design.sample import survey_of
from ..errors import OptionError
from ..inference.estimate import Estimate
from ..ustat.blocks import PairMeans, Side
from ..ustat.model import PairModel
from ..ustat.sums import kernel_sums
from .model import Selection
from .smoother import rule_of_thumb

# The fourth-order kernel 105/64 (1 - u^2)^2 (1 - 3u^2). Its derivative is continuous too.
_KERNEL = Polynomial([1, 0, -1]) ** 2 * Polynomial([1, 0, -3]) * (105 / 64)
_SLOPE = _KERNEL.deriv()


def _difference_sums(
    side: Side,
    groups: Array | None,
    kernel: Polynomial,
    mass: Array,
    z: Array,
    factors: Array,
    partners: Array,
) -> Array:
    """Return sum_j w_j kernel_ij mass_i mass_j (z_i - z_j) factors_i . partners_j."""
    rows = np.flatnonzero(mass)
    out = np.zeros(z.shape)
    if len(rows):
        z = z[rows]
        both = np.column_stack([np.ones(len(rows)), z])[:, None, :] * partners[rows, :, None]
        both *= (side.weights * mass)[rows, None, None]
        u = side.fitted["scaled"][rows]
        sums = kernel_sums(
            u, both.reshape(len(rows), -1), kernel, None if groups is None else groups[rows]
        )
        sums = np.einsum("nf,nfk->nk", factors[rows], sums.reshape(both.shape))
        out[rows] = mass[rows, None] * (z * sums[:, :1] - sums[:, 1:])
    return out


class PairwiseDifference(Selection, PairModel):
    """The debiased estimator of Ahn and Powell (1993): difference people of like propensity.

    The formula is that of :class:`SampleSelection`. Regressors in brackets are instrumented:
    ``y ~ x1 + [x2 ~ z] | propensity(...)``. The nuisance is ``propensity``.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    bandwidth : float, optional
        The largest gap in the propensity within a pair. By default ``2 sd(P) n^(-1/7)`` over the
        selected rows.
    pairs : {"within", "all"}
        See :class:`PairModel`.
    """

    _title = "Sample selection: debiased pairwise differences"
    _roles = replace(Selection._roles, instrument=None)

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        def gap(name: str) -> Array:
            return i.fitted[name] - j.fitted[name]

        u, h = gap("scaled"), i.fitted["bandwidth"]
        both = i.fitted["selected"] * j.fitted["selected"]
        matched = _KERNEL(u) / h * both * (gap("y") - gap("x") @ params)
        chances = i.fitted["propensity"] * j.fitted["propensity"]
        correction = _SLOPE(u) / h**2 * chances * gap("term") * gap("surprise")
        return gap("z") * ((np.abs(u) < 1) * (matched + correction))[:, None]

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        fitted, h = side.fitted, side.fitted["bandwidth"][0]
        if groups is not None and groups.max() + 1 == len(groups):
            return np.zeros(fitted["z"].shape)  # a row does not differ from itself
        one, e = np.ones(len(side.rows)), fitted["y"] - fitted["x"] @ params
        matched = _difference_sums(
            side, groups, _KERNEL, fitted["selected"], fitted["z"], np.c_[e, -one], np.c_[one, e]
        )
        key = "correction", groups is None
        if key not in side._memo:  # it does not depend on the parameters
            g, v = fitted["term"], fitted["surprise"]
            factors, partners = np.c_[g * v, -g, -v, one], np.c_[one, v, g, g * v]
            side._memo[key] = _difference_sums(
                side, groups, _SLOPE, fitted["propensity"], fitted["z"], factors, partners
            )
        return matched / h + side._memo[key] / h**2

    def _jacobian(self, means: PairMeans) -> Array:
        def sums(side: Side, groups: Array | None) -> Array:
            fitted, one = side.fitted, np.ones((len(side.rows), 1))
            if groups is not None and groups.max() + 1 == len(groups):
                return np.zeros(fitted["x"].shape)
            found = _difference_sums(
                side, groups, _KERNEL, fitted["selected"], fitted["x"], one, one
            )
            return found / fitted["bandwidth"][0]

        # By symmetry, the mean of (z_i - z_j)(x_i - x_j)' is twice that of z_i (x_i - x_j)'.
        weighted = self._regressors()[1].T * self.sample.weights
        return -2 * weighted @ means.sorted(sums) / self.sample.nobs

    def _regressors(self) -> tuple[Array, Array]:
        """Return the regressors and instruments, centred so that the sums do not cancel."""
        x, z = self.sample.treatment, self.sample.instrument
        return x - x.mean(axis=0), (z - z.mean(axis=0) if z.size else x - x.mean(axis=0))

    def _window(self, store: Store, split: int) -> float:
        p = store.stitch(store.fold_keys("propensity", split))
        return self.bandwidth or rule_of_thumb(
            p, survey_of(self.sample), self._selected, 2.0, 1 / 7
        )

    def _trial(self, store: Store) -> None:
        """Skip the trial call: the moment reads more than the nuisances."""

    def _block_values(
        self, store: Store, split: int, units: frozenset[int], rows: Array
    ) -> dict[str, Array]:
        p, fit = self._outside(store, Key("propensity", split, units))
        p, h, (x, z) = p[rows], self._window(store, split), self._regressors()
        return {
            "propensity": p, "scaled": p / h, "bandwidth": np.full(len(p), h), "term": fit.term(p),
            "selected": self._d[rows], "surprise": self._d[rows] - p,
            "y": self._table[rows, 0], "x": x[rows], "z": z[rows],
        }  # fmt: skip

    def _estimate(self, store: Store, plan: Plan, split: int) -> Estimate:
        h = self._window(store, split)
        p = np.sort(store.stitch(store.fold_keys("propensity", split))[self._selected])
        matched = (np.searchsorted(p, p + h) - np.arange(1, len(p) + 1)).sum() / plan.splits.count
        if matched < 10 * len(self.param_names):
            raise OptionError(
                f"Only about {matched:.0f} pairs of selected rows lie within bandwidth={h:.3g} of "
                "each other. Widen it."
            )
        estimate = super()._estimate(store, plan, split)
        estimate.stats["bandwidth"] = h
        return estimate
