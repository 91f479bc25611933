"""The base for U-statistics of outcomes that are missing or counterfactual.

Each observation enters as ``a * (its outcome) + (1 - a) * (its fitted conditional distribution)``,
where a is its inverse probability weight. That mixture has the right mean if either first step is
right, and so has any kernel of two independent observations.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._types import Array, ColumnOption
from ..base.fits import Fits
from ..base.plan import FoldRules
from ..crossfit.folds import Splits
from ..crossfit.step import Key, Step
from ..crossfit.tasks import Round
from ..design.build import Design
from ..design.sample import Sample
from ..effects import describe_overlap, floor_propensity
from ..errors import DataError, OptionError, between, choice
from ..inference.estimate import Estimate
from ..inference.solve import ratio
from ..nuisance.declaration import Nuisance
from ..nuisance.evaluation import NuisanceStore
from ..nuisance.trial import few_rows, trying
from ..record.findings import Findings
from . import kernels
from .blocks import PairMeans, Side
from .donors import ATOMS, Donors, mass_points
from .pair_model import PairModel
from .sums import pair_totals

SUMS = {
    "gini": kernels.mean_difference,
    "gmd": kernels.mean_difference,
    "kendall": kernels.kendall,
    "wilcoxon": kernels.wilcoxon,
    "iop": kernels.opportunity,
}
_MOST_LEVELS = 10  # an outcome with no more values than this is discrete
_PARTNERS = 100  # for the user's kernel, which is called on 40 values for each pair


def _absolute_error(store: NuisanceStore, key: Key) -> Array:
    mean = key._replace(name=key.name.replace("spread", "outcome"))
    return np.abs(store.steps[mean.name].target - store.predict(mean))


class Incomplete(PairModel):
    """`_arm` is each observation's arm, and `_wanted` the arm that it should be in."""

    _kernels: tuple[str, ...]
    _arm: Array
    _wanted: Array | None
    _arm_name: str
    _suffixes: dict[int, str]  # the arms whose outcome is modelled, and their nuisances' endings
    _kernel_arms = ("", "")  # those of the two arguments of the user's kernel, if it has two

    def __init__(
        self,
        *args: Any,
        kernel: str | Callable[..., ArrayLike] = "gini",
        against: ColumnOption = None,
        trim: float = 0.01,
        **kwargs: Any,
    ) -> None:
        self.kernel = kernel if callable(kernel) else choice("kernel", kernel, self._kernels)
        self.against, self.trim = against, between("trim", trim, 0, 0.5, closed=True)
        if not callable(kernel) and (against is None) == (kernel == "kendall"):
            raise OptionError(
                "kernel='kendall' needs a column in against=. Other named kernels take none."
            )
        if kwargs.get("pairs") == "all":
            raise OptionError(f"{type(self).__name__} has no pairs='all'. Leave out pairs=.")
        name = getattr(kernel, "__name__", "") if callable(kernel) else kernel
        self.param_names = [name if name.isidentifier() else "kernel"]
        self._nested = kernel != "iop"  # the others need a fold of donors
        super().__init__(*args, **kwargs)

    def option_columns(self) -> dict[str, ColumnOption]:
        return {"against": self.against}

    def read_design(self, design: Design) -> None:
        seen = self.sample.outcome[~np.isnan(self.sample.outcome)]
        self._discrete = len(np.unique(seen)) <= _MOST_LEVELS
        if self.kernel in ("gini", "iop") and seen.mean() <= 0:
            raise DataError(
                f"The mean of {self.endog_names!r} is {seen.mean():.4g}, and a Gini needs a "
                "positive mean. Use the outcome in levels, or kernel='gmd'."
            )

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        # The first steps must condition on all else that the statistic depends on.
        more = [
            v
            for v in sample.extra.values()
            if not (sample.controls == v[:, None]).all(axis=0).any()
        ]
        groups = sample.layout.controls.groups
        terms = [*groups, *(max(groups) + 1 + k for k in range(len(more)))]
        features = np.column_stack([sample.controls, *more])
        propensity = Nuisance(self._arm, features, terms=terms, use="plain")
        found, y = {"propensity": propensity}, np.nan_to_num(sample.outcome)
        for arm, suffix in self._suffixes.items():
            found[f"outcome{suffix}"] = replace(propensity, target=y, rows=self._arm == arm)
            if self._nested and not self._discrete:
                found[f"spread{suffix}"] = found[f"outcome{suffix}"]
        return found

    def _steps(self) -> dict[str, Step]:
        """Fit the spread to the absolute errors of the outcome's fit."""
        steps = super()._steps()
        spreads = [name for name in steps if name.startswith("spread")]
        return steps | {name: replace(steps[name], local=_absolute_error) for name in spreads}

    def fold_rules(self) -> FoldRules:
        return FoldRules(least=3 if self._nested else 2, nested=self._nested, dml1=False)

    def _divide(self, splits: Splits, seed: int) -> Splits:
        for arm in self._suffixes if self._nested else ():
            sizes = [np.bincount(f[self._arm == arm], minlength=splits.count) for f in splits.units]
            if np.min(sizes) < 1:
                raise DataError(
                    f"{int((self._arm == arm).sum()):,} of {len(self._arm):,} observations have "
                    f"{self._arm_name} = {arm}, and each of the {splits.count} folds needs some. "
                    "Use more data, or lower n_folds."
                )
        return super()._divide(splits, seed)

    def _trial(self, store: NuisanceStore) -> None:
        if callable(self.kernel):
            sample = self.sample.take(few_rows(self.sample))
            y = np.nan_to_num(sample.outcome, nan=np.nanmax(self.sample.outcome))
            columns = [y] if self.against is None else [y, sample.extra["against"]]
            with trying("kernel"):
                kernels.call_kernel(self.kernel, *(side for c in columns for side in (c, c[::-1])))

    def _keys(self, store: NuisanceStore, name: str, split: int) -> list[Key]:
        """Leave the next fold out of the outcome's fits too: it lends honest residuals."""
        count = store.splits.count
        if name == "propensity" or not self._nested:
            return store.fold_keys(name, split)
        return [Key(name, split, frozenset({k, (k + 1) % count})) for k in range(count)]

    def _rounds(self, store: NuisanceStore, in_sample: list[Key]) -> Iterator[Round]:
        splits = range(len(store.splits))
        keys = [key for s in splits for name in store.steps for key in self._keys(store, name, s)]
        means = [key for key in keys if key.name.startswith("outcome")]
        yield from store.rounds([key for key in keys if key.name == "propensity"], everywhere=means)
        yield from store.rounds(keys)

    def _imputed(self, store: NuisanceStore, split: int, fold: int, arm: int, rows: Array) -> Array:
        """Return equally likely values of the rows' outcome in an arm."""
        suffix, survey = self._suffixes[arm], self.sample.survey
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
        values = donors.shifted(
            mean[rows], spread[rows], spread[lends], mass_points(y, weights, units)
        )
        seen = self.sample.outcome[self._arm == arm]
        # Keep a positive outcome positive, so that a kernel may take its log.
        return np.maximum(values, seen.min()) if seen.min() >= 0 else values

    def _block_fits(
        self, store: NuisanceStore, split: int, units: frozenset[int], rows: Array
    ) -> dict[str, Array]:
        (fold,) = units
        p = store.predict(Key("propensity", split, units))[rows]
        y = self.sample.outcome[rows]
        out = {name: values[rows] for name, values in self.sample.extra.items()}
        for arm in self._suffixes:
            seen = self._arm[rows] == arm
            weight = seen / floor_propensity(p if arm else 1 - p, self.trim)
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
            out.update(
                pseudo_outcome=(out["atoms"] * out["mass"]).sum(axis=1), level=out["atoms"][:, 1]
            )
        return out

    def _partner_count(self, n_folds: int) -> int:
        if not callable(self.kernel) or self.partners == "all":
            return 0
        return self.partners if isinstance(self.partners, int) else _PARTNERS

    def _terms_per_row(self, n_folds: int) -> float:
        return ATOMS * (self._partner_count(n_folds) or 1)

    def _solve(
        self, store: NuisanceStore, split: int, means: PairMeans, sample: Sample
    ) -> Estimate:
        if callable(self.kernel):
            function = partial(kernels.own_kernel, self.kernel, self._kernel_arms)
            top = means(lambda block: block.batched_sums(function))
        else:
            top = means.sorted(SUMS[self.kernel])
        relative = self.kernel in ("gini", "iop")

        def totals(side: Side, groups: Array | None) -> Array:
            return pair_totals(side.fitted["pseudo_outcome"], side.weights, groups)[:, None]

        bottom = means.sorted(totals) if relative else means(lambda b: b.partner_weight()[:, None])
        survey = sample.survey
        if survey.mean(bottom)[0] <= 0:
            raise DataError(
                f"The estimated mean of {self.endog_names!r} is not positive. Use kernel='gmd'."
            )
        return ratio(top[:, 0], bottom[:, 0], survey, self.param_names[0], order=2)

    def diagnose_fit(self, sample: Sample, fits: Fits[Estimate]) -> Findings:
        findings = super().diagnose_fit(sample, fits)
        if self.kernel == "wilcoxon":
            findings.null["wilcoxon"], findings.limits["wilcoxon"] = 0.5, (0, 1)
        if self.kernel == "kendall":
            findings.limits["kendall"] = (-1, 1)
        name, arm, wanted = self._arm_name, self._arm, self._wanted
        describe_overlap(sample, fits, findings, name=name, arm=arm, trim=self.trim, wanted=wanted)
        return findings
