"""How much each circumstance adds to inequality of opportunity."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._types import Array
from ..base.results import Results
from ..crossfit.folds import seed_of
from ..design.data.variables import control_variables
from ..design.sample import Columns
from ..errors import OptionError, between, suggest, whole
from ..inference.estimate import Estimate, added, root_of
from ..record.details import Outcome
from ..record.findings import Findings
from . import types
from .curves import lorenz
from .ranking import RankingResults
from .types import Node

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_EXACT = 6  # groups; an exact Shapley value refits every subset of them
# Sampled orders, in all and per split. Their Monte Carlo error is then a small part of the whole.
_ORDERS, _ORDERS_PER_SPLIT = 20, 6
_NOISE_NOTE = (
    "No true value is negative. For a circumstance that does not matter, the estimate is noise "
    "and its interval only a rough guide."
)

Subset = frozenset[int]
Weights = Mapping[Subset, Array]  # what each subset's IOp counts for, in each group's value
Place = tuple[Subset, int]  # a subset, and the split on which it is fitted
# Circumstances, each alone or in a list of several; or named groups of them.
Groups = str | Sequence[str | Sequence[str]] | Mapping[str, str | Sequence[str]] | None


def _plot_types(
    results: InequalityResults, ax: Axes | None, alpha: float = 0.01, max_depth: int = 4
) -> Figure:
    return types.draw(results.type_nodes(alpha, max_depth), results.model.endog_names, ax)


class InequalityResults(RankingResults):
    """Results of an inequality index: iop, total and their ratio, relative."""

    plot_kinds = {"lorenz": lorenz, "types": _plot_types}
    required_details = (Outcome,)

    def partial_effects(self, groups: Groups = None, relative: bool = False) -> Results:
        """Measure how much IOp falls when each circumstance is left out.

        The model is refitted on the same sample and folds, once per circumstance.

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
        draws = [[weights]] * len(self.split_params)
        estimates = self._combine(members, draws, relative=relative)[0]
        findings = _findings(f"Fall in {'relative ' * relative}IOp when left out")
        return self.derive("Partial effects of circumstances", estimates, findings)

    def shapley(
        self, groups: Groups = None, relative: bool = False, n_permutations: int | None = None
    ) -> Results:
        """Share IOp out among the circumstances. In each split the shares add up to it.

        Parameters
        ----------
        groups : list or dict, optional
            Named groups, as in :meth:`partial_effects`. Circumstances in no group stand alone.
        relative : bool
            As shares of total inequality.
        n_permutations : int, optional
            Sample this many orders, in antithetic pairs, and add their Monte Carlo variance to the
            standard errors. They are divided among the splits, and rounded up so that each gets as
            many. By default up to 6 groups are exact, and more use 6 orders per split, or 20 in
            all.

        Returns
        -------
        Results
        """
        members = _read_groups(groups, self._circumstances("shapley"), complete=True)
        size, splits = len(members), len(self.split_params)
        if exact := n_permutations is None and size <= _MOST_EXACT:
            draws = [[_exact_weights(size)]] * splits
        else:
            usual = max(_ORDERS, _ORDERS_PER_SPLIT * splits)
            count = usual if n_permutations is None else n_permutations
            pairs = math.ceil(whole("n_permutations", count, 4) / 2 / splits)
            rng = np.random.default_rng(seed_of(self.info["seed"], "shapley"))
            draws = [
                [_order_weights(rng.permutation(size)) for _ in range(pairs)] for _ in range(splits)
            ]
        estimates, sampled = self._combine(members, draws, relative=relative)
        findings = _findings(f"Shapley share of {'relative ' * relative}IOp")
        findings.facts["Orders"] = "all" if exact else f"{2 * splits * len(draws[0])} sampled"
        if not exact:
            estimates = [estimate.with_error(_monte_carlo(sampled)) for estimate in estimates]
        return self.derive("Shapley values of circumstances", estimates, findings)

    def types(self, alpha: float = 0.01, max_depth: int = 4) -> pd.DataFrame:
        """Sort people into types, by one conditional inference tree on the full sample.

        This describes the sample, and tests nothing: the groups were chosen because their means
        differ, and another sample would give others. It does not depend on the fit's learner.

        Parameters
        ----------
        alpha : float
            The level at which a group is split. A lower one gives fewer types.
        max_depth : int
            The most splits on the way to a type.

        Returns
        -------
        DataFrame
            A row per type, the poorest first: its ``rule``, and its weighted ``share`` and
            ``mean`` outcome. ``plot("types")`` draws the tree, and takes the same options.
        """
        return types.as_frame(self.type_nodes(alpha, max_depth))

    def type_nodes(self, alpha: float, max_depth: int) -> list[Node]:
        """Return the tree behind :meth:`types`."""
        self._live("types")
        model = self.model
        return types.grow_types(
            control_variables(model.sample, model.data.frame),
            model.sample.outcome,
            model.sample.weights,
            alpha=between("alpha", alpha, 0, 1),
            max_depth=whole("max_depth", max_depth, 1),
        )

    def _circumstances(self, method: str) -> Columns:
        live = self._live(method)
        if live.plan.given:
            raise OptionError(
                f"{method}() refits the learner on fewer circumstances, which given predictions "
                "cannot do. Fit with a learner."
            )
        return live.controls

    def _combine(
        self, members: Mapping[str, Array], draws: Sequence[Sequence[Weights]], *, relative: bool
    ) -> tuple[list[Estimate], Array]:
        """Return, by split, the mean over its draws of their weighted sums of subsets' IOp.

        Each draw's own sums come too: splits x draws x groups.
        """
        names, nothing = list(members), np.zeros(len(members))
        fits, counted = self.record.main.splits(), np.zeros((len(draws), len(names)))
        totals = [fit.contrast(names, np.zeros((len(names), len(fit.names)))) for fit in fits]
        sums = np.zeros((len(draws), len(draws[0]), len(names)))
        places = [(s, split) for split, own in enumerate(draws) for draw in own for s in draw]
        found = self._subset_iops(members, dict.fromkeys(places), relative=relative)
        for (subset, split), iop in found:
            weights = np.array([draw.get(subset, nothing) for draw in draws[split]])
            sums[split] += weights * iop.params[0]
            totals[split] = added(totals[split], iop.contrast(names, weights.mean(axis=0)[:, None]))
            counted[split] += weights.mean(axis=0)
        # Every subset's IOp is taken to share the added error of the whole's.
        own = fits[0].names.index("relative" if relative else "iop")
        for split, fit in enumerate(fits):
            if fit.added_error is not None:
                totals[split] = totals[split].with_error(
                    np.outer(fit.added_error[:, own], counted[split])
                )
        return totals, sums

    def _subset_iops(
        self, members: Mapping[str, Array], places: Iterable[Place], *, relative: bool
    ) -> Iterator[tuple[Place, Estimate]]:
        """Yield the IOp at each place, unless its subset keeps no column and so has none."""
        main, columns = self.record.main, np.array(list(members.values()))
        name = "relative" if relative else "iop"
        refits: dict[Place, tuple[Array, int]] = {}
        for subset, split in places:
            left_out = [k for k in range(len(members)) if k not in subset]
            keep = np.logical_not(columns[left_out].any(axis=0))
            if keep.all():
                unit = np.eye(len(main.names))[[main.names.index(name)]]
                yield (subset, split), main.split(split).contrast([name], unit)
            elif keep.any():
                refits[subset, split] = keep, split
        found = self._live("shapley").refit_all(list(refits.values()), name)
        yield from zip(refits, found, strict=True)


def _findings(quantity: str) -> Findings:
    return Findings(quantity=quantity, ranked=True, notes=[_NOISE_NOTE])


def _monte_carlo(sampled: Array) -> Array:
    """Return the error of the mean over all sampled orders: splits x draws x groups."""
    draws = sampled.reshape(-1, sampled.shape[2])
    return root_of(np.atleast_2d(np.cov(draws.T)) / len(draws))


def _read_groups(groups: Groups, columns: Columns, *, complete: bool) -> dict[str, Array]:
    """Return the control columns of each group; `complete` makes the groups a partition."""
    if groups is None:
        groups = columns.variables
    if not isinstance(groups, Mapping):
        listed = [groups] if isinstance(groups, str) else groups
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
