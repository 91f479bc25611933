"""The base for a moment function of two rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..base.fits import Fits
from ..base.model import Model
from ..base.plan import FoldRules, Plan, Request
from ..base.specification import start_values, unknowns, written_for
from ..crossfit.folds import Splits, seed_of
from ..crossfit.step import Key
from ..design.sample import Sample
from ..errors import DataError, OptionError, choice, whole
from ..inference.estimate import Estimate
from ..inference.resolve import solved_again
from ..inference.solve import solve
from ..learners.auto.additive import Additive
from ..learners.named import NAMED, Wish
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.fitted import Fitted
from ..nuisance.trial import as_moments, few_rows, mock_fits, trying
from ..record.findings import Findings
from .adjustment import Adjustment
from .blocks import Block, PairMeans, Side, SortedSums, make_block, partition

_MOST_PAIRS = 200_000_000  # per split; with more, partners="auto" samples them
_PARTNERS = 200  # the sampling then adds about 1% to a typical variance
# With fewer clusters, and fewer in a stratum, a fold's mix of strata varies too much.
_FEW_CLUSTERS, _FEW_PER_STRATUM = 250, 10
_PAIRINGS = {"within": "within folds", "all": "all", "pooled": "pooled over folds"}

RowMeans = Callable[[SortedSums], Array]


class PairModel(Model):
    """A parameter defined by ``E[pair_moment(params, W_i, W_j, nuisances)] = 0``.

    Escanciano and Terschuur (2025). A subclass gives :meth:`nuisances` and :meth:`pair_moment`,
    which the base symmetrises. It may add :meth:`pair_sums` for speed, or
    :meth:`linearization` to have a moment made Neyman orthogonal.

    Parameters
    ----------
    pairs : {"auto", "within", "all", "pooled"}
        "within" takes the pairs inside each fold, at one fit per fold. "all" takes every pair, at
        one fit per two half-folds: 45 with 5 folds. "pooled" takes every pair at one fit per
        fold, so an observation's prediction may have seen its partner. "auto" is "within", but in a
        stratified sample of few clusters it is "all", or "pooled" if predictions are given.
    partners : "auto", "all" or int
        Sampled partners per observation and block, for a model without `pair_sums`. "auto" uses all
        pairs up to 200 million per split, and 200 partners beyond. The standard error includes
        the sampling.

    Attributes
    ----------
    first_step : {"nonparametric", "linear", "additive"}
        What the nuisances estimate, for :meth:`linearization`: the conditional mean, or its
        best linear or additive approximation. The last two also choose the default learner.
    """

    first_step: str = "nonparametric"

    def __init__(
        self, *args: Any, pairs: str = "auto", partners: str | int = "auto", **kwargs: Any
    ) -> None:
        self.pairs = choice("pairs", pairs, ("auto", *_PAIRINGS))
        named = isinstance(partners, str)
        self.partners = (
            choice("partners", partners, ("auto", "all"))
            if named
            else whole("partners", partners, 2)
        )
        super().__init__(*args, **kwargs)
        if self.sample.second_cluster is not None:
            raise OptionError(
                f"{type(self).__name__} is a model of pairs, and takes no two-way clusters. Give "
                "one column in cluster=."
            )

    def pair_moment(self, params: Array, i: Side, j: Side) -> Array:
        """Evaluate the moment on a batch of m pairs.

        Parameters
        ----------
        params : ndarray, shape (p,)
        i, j : Side
            The two observations of each pair, with ``outcome``, ``treatment``, ``instrument``,
            ``controls`` and ``fitted``.

        Returns
        -------
        ndarray, shape (m,) or (m, q) with q >= p
        """
        raise NotImplementedError(f"{type(self).__name__} must define pair_moment().")

    def pair_sums(self, params: Array, side: Side, groups: Array | None) -> Array:
        """Sum the moment over partners faster than pair by pair. Optional.

        Parameters
        ----------
        params : ndarray, shape (p,)
        side : Side
            The m rows of a block.
        groups : ndarray of int, shape (m,), or None
            Labels 0, 1, ...; None puts all rows in one group.

        Returns
        -------
        ndarray, shape (m,) or (m, q)
            For each row i, the sum of ``weights[j]`` times the symmetrised moment over all rows
            j of its group, i itself included.
        """
        raise NotImplementedError

    def linearization(self, params: Array, i: Side, j: Side) -> Mapping[str, tuple[Any, Any]]:
        """Give the derivatives of a moment that is not Neyman orthogonal. Optional.

        The base then adds the adjustment term of Lemma 1 in Escanciano and Terschuur (2025).

        Parameters
        ----------
        params, i, j
            As in :meth:`pair_moment`.

        Returns
        -------
        dict
            For each nuisance, a pair: the derivatives of the moment with respect to
            ``i.fitted[name]`` and to ``j.fitted[name]``, each a number or shaped like the
            moment. They may depend on features and fits, but not on the nuisance's target.
        """
        raise NotImplementedError

    def pair_jacobian(self, sample: Sample, row_means: RowMeans) -> Array | None:
        """Give the derivative of a linear moment's mean, to save finding it. Optional.

        Parameters
        ----------
        sample : Sample
        row_means : callable
            Takes a function ``sums(side, groups)`` like :meth:`pair_sums`, with values of shape
            (m, k), and returns each row's mean over its partners, shape (n, k).

        Returns
        -------
        ndarray, shape (q, p), or None
            A subclass that changes the moment does not inherit it.
        """
        return None

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        pairing = self._pairing(given=any(fits.learner(name) is None for name in fits.names))
        findings.facts["Pairs"] = _PAIRINGS["all" if fits.n_folds == 1 else pairing]
        if 0 < (partners := self._partner_count(fits.n_folds)) < sample.nobs / fits.n_folds:
            findings.facts["Sampled partners"] = f"{partners // 2 * 2} per observation"
        return findings

    def _adjusted(self) -> bool:
        return type(self).linearization is not PairModel.linearization

    def _sorted(self) -> bool:
        """Whether `pair_sums` gives the sums of the moment that is solved."""
        own = type(self).pair_sums is not PairModel.pair_sums
        return own and written_for(self, "pair_sums", "pair_moment") and not self._adjusted()

    def fold_rules(self) -> FoldRules:
        return FoldRules(halved=self.pairs == "all", dml1=False)

    def _default_learner(self) -> Wish:
        kind = choice("first_step", self.first_step, ("nonparametric", "linear", "additive"))
        if kind == "additive":
            return replace(NAMED["additive"], learn=partial(Additive, logs=False))
        return "linear" if kind == "linear" else super()._default_learner()

    def _divide(self, splits: Splits, seed: int) -> Splits:
        cluster = self.sample.cluster
        units = np.arange(self.sample.nobs) if cluster is None else cluster
        first = np.unique(units, return_index=True)[1] if cluster is not None else slice(None)
        least = min(np.bincount(folds[first]).min() for folds in splits.units)
        if least < 2:
            what = "observations" if cluster is None else "clusters"
            raise DataError(
                f"There are {units.max() + 1} {what} for {splits.count} folds, and a fold needs "
                f"two {what} to form a pair; the smallest has {least}. Lower n_folds."
            )
        return splits

    def _within_folds(self) -> bool:
        if self.pairs != "auto":
            return self.pairs == "within"
        cluster, strata = self.sample.cluster, self.sample.strata
        if cluster is None or strata is None or not strata.any():
            return True
        return bool(cluster.max() + 1 >= min(_FEW_CLUSTERS, _FEW_PER_STRATUM * (strata.max() + 1)))

    def _pairing(self, *, given: bool) -> str:
        """Return which pairs are used; `given` says that the user brought predictions."""
        if self.pairs != "auto":
            return self.pairs
        if self._within_folds():
            return "within"
        return "pooled" if given or self.fold_rules().nested else "all"

    def _plan(self, request: Request) -> Plan:
        plan = super()._plan(request)
        if self._pairing(given=bool(plan.given)) == "all" and plan.splits.count > 1:
            return replace(plan, splits=plan.splits.halved(plan.seed, self.sample.cluster))
        return plan

    def _trial(self, store: NuisanceStore) -> None:
        rows, names = few_rows(self.sample), unknowns(self)
        with trying("pair_moment"):
            fitted = mock_fits(store, rows)
            i = Side(self.sample, rows, fitted)
            j = Side(self.sample, rows[::-1], fitted)
            values = self._moment(store, start_values(self), i, j)
        as_moments("pair_moment", values, len(rows), names)

    def _all_keys(self, store: NuisanceStore) -> list[Key]:
        blocks, splits = partition(store.splits), range(len(store.splits))
        return [Key(name, s, block) for s in splits for name in store.steps for block in blocks]

    def _block_fits(
        self, store: NuisanceStore, split: int, units: frozenset[int], rows: Array
    ) -> Mapping[str, Array]:
        """Return the `fitted` of the rows of a block."""
        return store.block(split, units)

    def _blocks(self, store: NuisanceStore, split: int) -> list[Block]:
        """Return the blocks in each of which one fit predicts all rows."""
        blocks, pooled = [], store.splits.count == 1 or not self._within_folds()
        for number, units in enumerate(partition(store.splits)):
            rows = np.flatnonzero(store.splits.rows(split, units))
            halves = store.splits.units[split][rows] if number >= store.splits.count else None
            values = self._block_fits(store, split, units, rows)
            at = partial(_at, store, split, units)
            blocks.append(
                make_block(self.sample, rows, values, pooled=pooled, halves=halves, at=at)
            )
        return blocks

    def _one_block(self, store: NuisanceStore, split: int) -> Block:
        """Return all pairs, with each row predicted by the fit that left out its own fold."""
        sides = [block.side for block in self._blocks(store, split)]
        order = np.argsort(np.concatenate([side.rows for side in sides]))
        values = {
            name: np.concatenate([side.fitted[name] for side in sides])[order]
            for name in sides[0].fitted
        }
        return make_block(self.sample, np.arange(len(order)), values, pooled=True, at=_no_one_fit)

    def _pair_means(self, store: NuisanceStore, split: int) -> PairMeans:
        pooled = self._pairing(given=bool(store.given)) == "pooled" and store.splits.count > 1
        blocks = [self._one_block(store, split)] if pooled else self._blocks(store, split)
        partners = self._partner_count(store.splits.count)
        for number, block in enumerate(blocks):
            if 0 < partners < len(block.side.rows) - 1:
                seed = seed_of(store.seed, "partners", store.splits.first + split, number)
                rng = np.random.default_rng(seed)
                block.circle = _by_content(block.side)[rng.permutation(len(block.side.rows))]
                block.offsets = partners // 2
        return PairMeans(blocks, self.sample.weights, pooled=not self._within_folds())

    def _partner_count(self, n_folds: int) -> int:
        """Return the sampled partners per row, or 0 for all."""
        if self.partners == "all" or self._sorted():
            return 0
        if isinstance(self.partners, int):
            return self.partners
        pairs = self.sample.nobs**2 / 2 / (n_folds if self._within_folds() else 1)
        return _PARTNERS if pairs > _MOST_PAIRS else 0

    def _moment(self, store: NuisanceStore, params: Array, i: Side, j: Side) -> Array:
        """Return the moment, adjusted if the first step is nonparametric."""
        values = np.asarray(self.pair_moment(params, i, j), float)
        if values.ndim == 1:
            values = values[:, None]
        if self._adjusted() and self.first_step == "nonparametric":
            return Adjustment(self.linearization, store).add_to(values, params, i, j)
        return values

    def _rows(self, store: NuisanceStore, split: int, means: PairMeans) -> Callable[[Array], Array]:
        """Return the function that gives each row's mean of the pair moment."""
        projected = None
        if self._adjusted() and self.first_step != "nonparametric":
            adjustment, additive = (
                Adjustment(self.linearization, store),
                self.first_step == "additive",
            )
            projected = adjustment.projected(store.fitted(split), means, additive=additive)

        def rows(params: Array) -> Array:
            def sorted_sums(side: Side, groups: Array | None) -> Array:
                values = self.pair_sums(params, side, groups)
                return as_moments("pair_sums", values, len(side.rows), unknowns(self))

            if self._sorted():
                return means.sorted(sorted_sums)
            moment = partial(self._moment, store, params)
            values = means(lambda block: block.batched_sums(moment))
            return values + projected(params) if projected else values

        return rows

    def _solve(
        self, store: NuisanceStore, split: int, means: PairMeans, sample: Sample
    ) -> Estimate:
        """Solve the moment over some pairs, under the weights of `sample`."""
        jacobian = None
        if written_for(self, "pair_jacobian", "pair_moment"):
            jacobian = self.pair_jacobian(sample, means.sorted)
        rows = self._rows(store, split, means)
        return solve(
            rows, start_values(self), sample.survey, unknowns(self), order=2, jacobian=jacobian
        )

    def _terms_per_row(self, n_folds: int) -> float:
        """Return the work of one row in the sums of the moment."""
        return 1 if self._sorted() else self._partner_count(n_folds) or self.sample.nobs / n_folds

    def _estimate(self, store: NuisanceStore, plan: Plan, split: int) -> Estimate:
        return over_pairs(
            partial(self._solve, store, split),
            self._pair_means(store, split),
            self.sample,
            terms_per_row=self._terms_per_row(plan.splits.count),
        )


def over_pairs(
    estimator: Callable[[PairMeans, Sample], Estimate],
    means: PairMeans,
    sample: Sample,
    terms_per_row: float = 1,
) -> Estimate:
    """Return an estimate from some pairs, with the same under each replicate weight."""

    def under(weights: Array) -> Array:
        other = replace(sample, weights=weights / weights.mean(), published=None)
        return estimator(means.reweighted(other), other).params

    estimate, survey = estimator(means, sample), sample.survey
    if survey.replicates() is None:
        return estimate
    # Replicates count a stratum's pairs in their own way, so only their changes carry over.
    offset = estimate.params - under(sample.weights)
    cost = terms_per_row * sample.nobs
    return solved_again(estimate, survey, lambda weights: under(weights) + offset, cost=cost)


def _at(
    store: NuisanceStore, split: int, units: frozenset[int], name: str, features: Array
) -> Array:
    if store.steps[name].absorb is not None:
        raise OptionError(f"A pair model cannot evaluate {name!r}, with its absorb=, elsewhere.")
    return store.at(Key(name, split, units), features)


def _no_one_fit(name: str, features: Array) -> Array:
    raise OptionError(
        f"Pooled pairs share no fit of {name!r} to evaluate at other features. Pass pairs='all' "
        "or pairs='within'."
    )


def _by_content(side: Side) -> Array:
    """Order rows by their values, so that sampled partners do not depend on the row order."""
    fitted: Fitted = side.fitted
    first = [values.reshape(len(values), -1)[:, 0] for values in fitted.values()]
    columns = [side.weights, *side.controls.T[:3], *side.treatment.T, side.outcome, *first]
    return np.lexsort(columns)
