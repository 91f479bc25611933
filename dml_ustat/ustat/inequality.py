"""What the inequality indices share: the share of the total, and effects of circumstances."""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from .._types import Array
from ..base.findings import Findings
from ..base.model import Model
from ..base.plan import Plan
from ..base.results import Results
from ..crossfit.folds import seed_of
from ..crossfit.nuisance import Nuisance
from ..crossfit.store import Store
from ..design.build import Design
from ..design.roles import Roles
from ..design.sample import Columns, Sample, keep_controls, survey_of
from ..errors import DataError, OptionError, suggest, whole
from ..inference.estimate import Estimate, join
from ..report import plots
from .ranking import FULL_SAMPLE

_MOST_EXACT = 6  # groups; an exact Shapley value refits every subset of them
_PERMUTATIONS = 20
_NOISE_NOTE = (
    "No true value is negative. For a circumstance that does not matter, the estimate is noise "
    "and its interval only a rough guide."
)

Subset = frozenset[int]


class InequalityResults(Results):
    """Results of an inequality index: iop, total and their ratio, relative."""

    _plots = {"lorenz": plots.lorenz}

    def partial_effects(self, groups: Any = None, relative: bool = False) -> Results:
        """Measure how much IOp falls when each circumstance is left out.

        The model is refitted on the same rows and folds, once per circumstance.

        Parameters
        ----------
        groups : list or dict, optional
            The circumstances to leave out, or named groups such as
            ``{"parents": ["motheduc", "fatheduc"]}``. By default each variable, with all the
            terms and dummies built from it.
        relative : bool
            As shares of total inequality.

        Returns
        -------
        Results
        """
        members = _read_groups(groups, self._circumstances("partial_effects"), complete=False)
        everything = frozenset(range(len(members)))
        weights = {everything - {k}: -unit for k, unit in enumerate(np.eye(len(members)))}
        weights[everything] = np.ones(len(members))
        estimates = self._combine(members, weights, relative)[0]
        quantity = f"Fall in {'relative ' * relative}IOp when left out"
        return self._by_circumstance("Partial effects", estimates, quantity=quantity)

    def shapley(
        self, groups: Any = None, relative: bool = False, n_permutations: int | None = None
    ) -> Results:
        """Share IOp out among the circumstances. In each split the shares add up to it.

        Parameters
        ----------
        groups : list or dict, optional
            Named groups, as in :meth:`partial_effects`. Circumstances in no group stand alone.
        relative : bool
            As shares of total inequality.
        n_permutations : int, optional
            Sample this many orders, in mirrored twos, and add their Monte Carlo variance to the
            standard errors. By default up to 6 groups are exact, and more use 20 orders.

        Returns
        -------
        Results
        """
        members = _read_groups(groups, self._circumstances("shapley"), complete=True)
        size = len(members)
        if n_permutations is None and size <= _MOST_EXACT:
            draws = [_exact_weights(size)]
        else:
            count = (
                _PERMUTATIONS
                if n_permutations is None
                else whole("n_permutations", n_permutations, 4)
            )
            rng = np.random.default_rng(seed_of(self._record.meta["seed"], "shapley"))
            draws = [_order_weights(rng.permutation(size)) for _ in range((count + 1) // 2)]
        weights: dict[Subset, Array] = defaultdict(lambda: np.zeros(size))
        for draw in draws:
            for subset, weight in draw.items():
                weights[subset] += weight / len(draws)
        estimates, values = self._combine(members, weights, relative)
        facts = {"Orders": f"{2 * len(draws)} sampled" if len(draws) > 1 else "all"}
        quantity = f"Shapley share of {'relative ' * relative}IOp"
        out = self._by_circumstance("Shapley values", estimates, facts=facts, quantity=quantity)
        if len(draws) == 1:
            return out
        sampled = np.array([sum(np.outer(values[s], w) for s, w in d.items()) for d in draws])
        sampled -= sampled.mean(axis=0)
        extra = np.einsum("dsa,dsb->sab", sampled, sampled) / len(draws) / (len(draws) - 1)
        return Results(replace(out._record, arrays={"extra_cov": extra}))

    def _by_circumstance(self, what: str, estimates: list[Estimate], **meta: Any) -> Results:
        return self._derive(
            f"{what} of circumstances", estimates, ranked=True, notes=[_NOISE_NOTE], **meta
        )

    def _circumstances(self, method: str) -> Columns:
        model, plan = self._live(method)
        if plan.given:
            raise OptionError(
                f"{method}() refits the learner on fewer circumstances, which given predictions "
                "cannot do. Fit with a learner."
            )
        return model._separable().layout.controls

    def _combine(
        self, members: Mapping[str, Array], weights: Mapping[Subset, Array], relative: bool
    ) -> tuple[list[Estimate], dict[Subset, Array]]:
        """Add up the IOp of subsets of the groups with these weights, split by split."""
        main, columns = self._record.main, np.array(list(members.values()))
        which = main.names.index("relative" if relative else "iop")
        splits, n, _ = main.influence.shape
        params, influence = np.zeros((splits, len(members))), np.zeros((splits, n, len(members)))
        values = {}
        for subset, weight in weights.items():
            keep = ~columns[[k for k in range(len(members)) if k not in subset]].any(axis=0)
            values[subset] = np.zeros(splits)
            if not keep.any():
                continue
            fits = main.splits() if keep.all() else self._model._refit(keep, self._plan)
            for split, fit in enumerate(fits):
                values[subset][split] = fit.params[which]
                params[split] += fit.params[which] * weight
                influence[split] += np.outer(fit.influence[:, which], weight)
        return [
            Estimate(list(members), p, i) for p, i in zip(params, influence, strict=True)
        ], values


def _read_groups(groups: Any, columns: Columns, complete: bool) -> dict[str, Array]:
    """Return the control columns of each group; `complete` makes the groups a partition."""
    if not isinstance(groups, Mapping):
        listed = (
            columns.variables if groups is None else [groups] if isinstance(groups, str) else groups
        )
        groups = {name if isinstance(name, str) else " + ".join(name): name for name in listed}
    out, seen = {}, set[str]()
    for label, names in groups.items():
        out[str(label)] = np.zeros(len(columns.names), bool)
        for name in [names] if isinstance(names, str) else names:
            used = columns.using(name)
            if not used.any():
                raise OptionError(
                    f"groups names no circumstance {name!r}. {suggest(name, columns.variables)}"
                )
            variables = {name} if name in columns.variables else set(columns.take(used).variables)
            if complete and variables & seen:
                raise OptionError(f"{name!r} is in two groups. Put each circumstance in one.")
            seen |= variables
            out[str(label)] |= used
    if not out or not all(used.any() for used in out.values()):
        raise OptionError(f"groups must each name some of the circumstances {columns.variables}.")
    for name in columns.variables if complete else ():
        if name not in seen:
            out[name + "_" * (name in out)] = columns.using(name)
    return out


def _subsets(size: int) -> Iterator[Subset]:
    return (frozenset(c) for k in range(size + 1) for c in combinations(range(size), k))


def _exact_weights(size: int) -> dict[Subset, Array]:
    def share(others: int) -> float:
        return 1 / (size * math.comb(size - 1, others))

    return {
        s: np.array([share(len(s) - 1) if k in s else -share(len(s)) for k in range(size)])
        for s in _subsets(size)
    }


def _order_weights(order: Array) -> dict[Subset, Array]:
    """Return the weights that give each group's gain in an order and its mirror image."""
    weights: dict[Subset, Array] = defaultdict(lambda: np.zeros(len(order)))
    for sequence in (order.tolist(), order[::-1].tolist()):
        for place, group in enumerate(sequence):
            weights[frozenset(sequence[: place + 1])][group] += 0.5
            weights[frozenset(sequence[:place])][group] -= 0.5
    return weights


def with_ratio(iop: Estimate, total: Estimate) -> Estimate:
    """Return iop, total and their ratio."""
    both = join([iop, total])
    a, b = both.params
    out = both.delta(
        InequalityIndex.param_names, [a, b, a / b], [[1, 0], [0, 1], [1 / b, -a / b**2]]
    )
    out.stats = iop.stats
    return out


class InequalityIndex(Model):
    """An index of the conditional mean of the outcome, beside that of the outcome itself."""

    param_names: Sequence[str] = ("iop", "total", "relative")
    _roles = Roles("income ~ circumstance1 + circumstance2", False, False, True)
    _results = InequalityResults
    _full = True  # whether the full-sample fit is wanted

    def nuisances(self, sample: Sample) -> dict[str, Nuisance]:
        return {"outcome": Nuisance(sample.outcome)}

    def _prepare(self, design: Design) -> None:
        self._with_margins = design.with_margins()
        y, name = self.sample.outcome, self.endog_names
        if (mean := survey_of(self.sample).mean(y)) <= 0:
            raise DataError(
                f"The mean of {name!r} is {mean:.4g}, and an inequality index needs a positive "
                "mean. Use the outcome in levels, not in logs or centred."
            )

    def _fit_nuisances(self, store: Store) -> None:
        store.fit(self._all_keys(store), everywhere=[FULL_SAMPLE] * self._full)

    def _separable(self) -> Sample:
        """Return the sample, coded so that any circumstance's columns can be dropped."""
        if self._with_margins is None:
            return self.sample
        controls, columns = self._with_margins
        layout = replace(self.sample.layout, controls=columns)
        return replace(self.sample, controls=controls, layout=layout)

    def _refit(self, keep: Array, plan: Plan) -> list[Estimate]:
        model = copy.copy(self)
        model.sample, model._full = keep_controls(self._separable(), keep), False
        with model._fitting(plan, quiet=True) as store:
            return model._estimates(store, plan)

    def _report_plugin(self, iop: float, total: float, findings: Findings) -> None:
        findings.meta["beside"] = {"plug-in": [iop, total, iop / total]}

    def _describe(self, store: Store, estimates: list[Estimate], findings: Findings) -> None:
        super()._describe(store, estimates, findings)
        findings.arrays["outcome"] = self.sample.outcome
