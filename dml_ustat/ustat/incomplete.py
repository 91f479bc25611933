"""U-statistics of outcomes that are missing or counterfactual (Escanciano and Terschuur 2025, M).

Each row enters as ``a * (its outcome) + (1 - a) * (its fitted conditional distribution)``, where
a is its inverse propensity weight. That mixture has the right mean if either first step is right,
and so has any kernel of two independent rows.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.trial import few_rows, trying
from ..crossfit.folds import Splits
from ..crossfit.nuisance import Key, Nuisance, Step
from ..crossfit.store import Store
from ..design.build import Design
from ..design.roles import Roles, check_binary
from ..design.sample import Sample, survey_of
from ..effects.overlap import describe_overlap, floor_chance
from ..errors import DataError, OptionError, between, choice
from ..inference.estimate import Estimate
from ..inference.solve import ratio
from . import kernels
from .blocks import PairMeans
from .donors import Donors, heaps
from .model import PairModel
from .sums import pair_totals

_SUMS = {
    "gini": kernels.mean_difference,
    "gmd": kernels.mean_difference,
    "kendall": kernels.kendall,
    "wilcoxon": kernels.wilcoxon,
    "iop": kernels.opportunity,
}
_MOST_LEVELS = 10  # an outcome with no more values than this is discrete
_PARTNERS = 100


def _absolute_error(store: Store, key: Key) -> Array:
    mean = key._replace(name=key.name.replace("spread", "outcome"))
    return np.abs(store.steps[mean.name].target - store.predict(mean))


class _Incomplete(PairModel):
    """`_arm` says in which arm each row is seen, and `_wanted` the arm that it should be in."""

    _kernels: tuple[str, ...]
    _arm: Array
    _wanted: Array | None
    _arm_name: str

    def __init__(
        self,
        *args: Any,
        kernel: Any = "gini",
        against: Any = None,
        trim: float = 0.01,
        **kwargs: Any,
    ) -> None:
        self.kernel = kernel if callable(kernel) else choice("kernel", kernel, self._kernels)
        self.against, self.trim = against, between("trim", trim, 0, 0.5, closed=True)
        if not callable(kernel) and (against is None) == (kernel == "kendall"):
            raise OptionError(
                "kernel='kendall' needs a column in against=. Other named kernels take none."
            )
        if kwargs.get("pairs", "within") != "within":
            raise OptionError(
                f"{type(self).__name__} uses the pairs within folds. Leave out pairs=."
            )
        name = getattr(kernel, "__name__", "") if callable(kernel) else kernel
        self.param_names = [name if name.isidentifier() else "kernel"]
        self._nested = kernel != "iop"
        self._least_folds = 2 + self._nested
        super().__init__(*args, **kwargs)

    def _columns(self) -> dict[str, Any]:
        return {"against": self.against}

    def _prepare(self, design: Design) -> None:
        seen = self.sample.outcome[~np.isnan(self.sample.outcome)]
        self._discrete = len(np.unique(seen)) <= _MOST_LEVELS
        if self.kernel in ("gini", "iop") and seen.mean() <= 0:
            raise DataError(
                f"The mean of {self.endog_names!r} is {seen.mean():.4g}, and a Gini needs a "
                "positive mean. Use the outcome in levels, or kernel='gmd'."
            )

    def _suffixes(self) -> dict[int, str]:
        """Return the arms whose outcome is modelled, and how their nuisances' names end."""
        raise NotImplementedError

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        # The first steps must condition on all else that the statistic depends on.
        more = [
            v
            for v in sample.extra.values()
            if not (sample.controls == v[:, None]).all(axis=0).any()
        ]
        groups = sample.layout.controls.groups
        shared: dict[str, Any] = {
            "features": np.column_stack([sample.controls, *more]),
            "terms": [*groups, *(max(groups) + 1 + k for k in range(len(more)))],
        }
        y = np.nan_to_num(sample.outcome)
        found: dict[str, Nuisance] = {"propensity": Step(self._arm, **shared)}
        for arm, suffix in self._suffixes().items():
            found[f"outcome{suffix}"] = Step(y, rows=self._arm == arm, **shared)
            if self._nested and not self._discrete:
                found[f"spread{suffix}"] = Step(
                    y, rows=self._arm == arm, local=_absolute_error, **shared
                )
        return found

    def _divide(self, splits: Splits, seed: int) -> Splits:
        for arm in self._suffixes() if self._nested else ():
            if (
                min(
                    np.bincount(f[self._arm == arm], minlength=splits.count).min()
                    for f in splits.units
                )
                < 1
            ):
                raise DataError(
                    f"{int((self._arm == arm).sum()):,} of {len(self._arm):,} rows have "
                    f"{self._arm_name} = {arm}, and each of the {splits.count} folds needs some. "
                    "Use more data, or lower n_folds."
                )
        return super()._divide(splits, seed)

    def _trial(self, store: Store) -> None:
        if callable(self.kernel):
            y = np.nan_to_num(
                self.sample.outcome[few_rows(self.sample)], nan=np.nanmax(self.sample.outcome)
            )
            x = (
                self.sample.extra["against"][few_rows(self.sample)]
                if self.against is not None
                else None
            )
            with trying("kernel"):
                kernels.call_kernel(self.kernel, y, y[::-1], *(() if x is None else (x, x[::-1])))

    def _keys(self, store: Store, name: str, split: int) -> list[Key]:
        """Leave the next fold out of the outcome's fits too: it lends honest residuals."""
        count = store.splits.count
        if name == "propensity" or not self._nested:
            return store.fold_keys(name, split)
        return [Key(name, split, frozenset({k, (k + 1) % count})) for k in range(count)]

    def _fit_nuisances(self, store: Store) -> None:
        splits = range(len(store.splits))
        keys = [key for s in splits for name in store.steps for key in self._keys(store, name, s)]
        means = [key for key in keys if key.name.startswith("outcome")]
        store.fit([key for key in keys if key.name == "propensity"], everywhere=means)
        store.fit(keys)

    def _imputed(self, store: Store, split: int, fold: int, arm: int, rows: Array) -> Array:
        """Return equally likely values of the rows' outcome in an arm."""
        suffix, survey = self._suffixes()[arm], survey_of(self.sample)
        key = self._keys(store, f"outcome{suffix}", split)[fold]
        mean = store.predict(key)
        if not self._nested:
            return mean[rows, None]
        lends = store.splits.rows(split, key.excluded - {fold}) & (self._arm == arm)
        y, weights = self.sample.outcome[lends], survey.weights[lends]
        donors = Donors(y, mean[lends], weights, survey.effective_size(lends))
        if self._discrete:
            return donors.values(mean[rows])
        spread = store.predict(key._replace(name=f"spread{suffix}"))
        spread = np.maximum(spread, 0.25 * np.abs(spread[lends]).mean() + 1e-300)
        units = np.flatnonzero(lends) if survey.cluster is None else survey.cluster[lends]
        values = donors.shifted(mean[rows], spread[rows], spread[lends], heaps(y, weights, units))
        seen = self.sample.outcome[self._arm == arm]
        # Keep a positive outcome positive, so that a kernel may take its log.
        return np.maximum(values, seen.min()) if seen.min() >= 0 else values

    def _block_values(
        self, store: Store, split: int, units: frozenset[int], rows: Array
    ) -> dict[str, Array]:
        (fold,) = units
        p = store.predict(Key("propensity", split, units))[rows]
        y = self.sample.outcome[rows]
        out = {name: values[rows] for name, values in self.sample.extra.items()}
        for arm in self._suffixes():
            seen = self._arm[rows] == arm
            weight = seen / floor_chance(p if arm else 1 - p, self.trim)
            imputed = self._imputed(store, split, fold, arm, rows)
            share = np.tile(((1 - weight) / imputed.shape[1])[:, None], imputed.shape[1])
            own = {
                "atoms": np.column_stack([np.where(seen, y, imputed[:, 0]), imputed]),
                "mass": np.column_stack([weight, share]),
            }
            for name, values in own.items():
                if self._wanted is None:
                    out[f"{name}{arm}"] = values
                else:
                    out[name] = np.where(self._wanted[rows, None] == arm, values, out.get(name, 0))
        if self._wanted is not None:
            out.update(signal=(out["atoms"] * out["mass"]).sum(axis=1), level=out["atoms"][:, 1])
        return out

    def _partner_count(self, splits: Splits) -> int:
        if not callable(self.kernel) or self.partners == "all":
            return 0
        return self.partners if isinstance(self.partners, int) else _PARTNERS

    def _solve(self, store: Store, split: int, means: PairMeans) -> Estimate:
        if callable(self.kernel):
            function = partial(kernels.own_kernel, self.kernel)
            top = means(lambda block: block.batched_sums(function))
        else:
            top = means.sorted(_SUMS[self.kernel])
        relative = self.kernel in ("gini", "iop")

        def totals(side: Any, groups: Array | None) -> Array:
            return pair_totals(side.fitted["signal"], side.weights, groups)[:, None]

        bottom = means.sorted(totals) if relative else means(lambda b: b.partner_weight()[:, None])
        survey = survey_of(self.sample)
        if survey.mean(bottom)[0] <= 0:
            raise DataError(
                f"The estimated mean of {self.endog_names!r} is not positive. Use kernel='gmd'."
            )
        return ratio(top[:, 0], bottom[:, 0], survey, self.param_names[0], order=2)

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        if self.kernel == "wilcoxon":
            findings.null["wilcoxon"], findings.limits["wilcoxon"] = 0.5, (0, 1)
        if self.kernel == "kendall":
            findings.limits["kendall"] = (-1, 1)
        describe_overlap(store, findings, self._arm_name, self._arm, self.trim, self._wanted)


class MissingUStatistic(_Incomplete):
    """A U-statistic of an outcome that is missing at random given the predictors.

    The formula is ``income ~ predictors``; rows with a missing outcome stay in the sample. The
    estimate is consistent if either the ``propensity`` of being observed or the outcome's
    distribution is right. The latter comes from the nuisances ``outcome`` and ``spread``.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    kernel : {"gini", "gmd", "kendall"} or callable
        The Gini, the mean difference, Kendall's tau-a, or ``kernel(y_i, y_j)`` on arrays, which
        is ``kernel(y_i, y_j, x_i, x_j)`` if `against` is given.
    against : str or array, optional
        The other variable of Kendall's tau. It is added to the predictors.
    trim : float
        Propensities below this are raised to it.
    partners : "auto", "all" or int
        Sampled partners per row for your own kernel; "auto" is 100.
    """

    _title = "U-statistic with outcomes missing at random"
    _roles = Roles("income ~ x1 + x2", False, False, True, outcome="optional")
    _kernels = ("gini", "gmd", "kendall")
    _arm_name = "observed"

    def _prepare(self, design: Design) -> None:
        super()._prepare(design)
        self._arm = 1.0 - np.isnan(self.sample.outcome)
        self._wanted = np.ones(self.sample.nobs)

    def _suffixes(self) -> dict[int, str]:
        return {1: ""}

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        findings.facts["Outcomes observed"] = f"{int(self._arm.sum()):,}"
        super()._describe(store, estimates, findings)


class CausalUStatistic(_Incomplete):
    """A U-statistic of the outcomes that a treatment policy would bring about.

    The formula is ``y ~ d | controls``, with d 0/1. The nuisances are ``propensity`` and, for
    each arm that the policy uses, ``outcome0`` and ``spread0`` or ``outcome1`` and ``spread1``.
    Every kernel but "iop" is doubly robust.

    Parameters
    ----------
    *args, **kwargs
        See :class:`Model`.
    kernel : {"gini", "gmd", "kendall", "wilcoxon", "iop"} or callable
        As in :class:`MissingUStatistic`. "wilcoxon" is ``P(Y_i(1) > Y_j(0))`` for two
        independent people, ties counting half, and takes no policy. "iop" is the Gini of the
        mean outcome given the controls.
    policy : 0, 1, str, array or callable
        Who is treated: no one, everyone (the default), a 0/1 column, or a function of the data
        that gives one. It is added to the controls.
    against, trim, partners
        As in :class:`MissingUStatistic`.
    """

    _title = "Causal U-statistic"
    _roles = Roles("y ~ d | x1 + x2", True, False, True, binary=("treatment",))
    _kernels = tuple(_SUMS)

    def __init__(self, *args: Any, policy: Any = None, **kwargs: Any) -> None:
        self.policy = policy
        self._uniform = policy is None or isinstance(policy, int | float | np.number | np.bool_)
        if policy is not None and kwargs.get("kernel") == "wilcoxon":
            raise OptionError("kernel='wilcoxon' compares the two arms, so it takes no policy.")
        if self._uniform and policy not in (None, 0, 1):
            raise OptionError(f"policy must be 0, 1, a column or a function; got {policy!r}.")
        super().__init__(*args, **kwargs)

    def _columns(self) -> dict[str, Any]:
        return {**super()._columns(), "policy": None if self._uniform else self.policy}

    def _prepare(self, design: Design) -> None:
        super()._prepare(design)
        self._arm, self._arm_name = self.sample.treatment[:, 0], self.sample.treatment_names[0]
        wanted = self.sample.extra.get(
            "policy", np.full(self.sample.nobs, self._uniform and self.policy != 0)
        )
        if np.ptp(wanted.astype(float)) or wanted[0] not in (0, 1):
            check_binary("policy", design.names["policy"], wanted)
        self._wanted = None if self.kernel == "wilcoxon" else wanted.astype(float)

    def _suffixes(self) -> dict[int, str]:
        return {a: str(a) for a in (0, 1) if self._wanted is None or a in self._wanted}

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        if self._wanted is not None:
            findings.facts["Treated by the policy"] = (
                f"{survey_of(self.sample).mean(self._wanted):.1%}"
            )
        super()._describe(store, estimates, findings)
