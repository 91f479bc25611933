"""Tell the variables that play a role from those that only moderate it, as g does in ``d:g``."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from .factors import Factor

Term = Sequence[Factor]


@dataclass(frozen=True)
class Players:
    """The variables behind the terms of one role.

    Each of `cores` holds the variables that make up one treatment or instrument. `moderators`
    maps every variable that only multiplies a core to the first term in which it does.
    `unclear` holds the interactions in which the two cannot be told apart.
    """

    cores: tuple[frozenset[str], ...]
    moderators: dict[str, Term]
    unclear: tuple[Term, ...]

    @property
    def own(self) -> set[str]:
        """The variables of the cores."""
        return set().union(*self.cores)

    @property
    def spanned(self) -> set[str]:
        """The moderators whose own effect is in their term, as that of x is in ``C(d):x``."""
        return {
            name
            for name, term in self.moderators.items()
            if len(term) > 1 and all(f.is_category for f in term if name not in f.columns)
        }


def name_of(term: Term) -> str:
    """Return a term as the formula spells it."""
    return ":".join(factor.name for factor in term)


def variables_of(term: Term) -> frozenset[str]:
    """Return the columns that a term reads."""
    return frozenset(name for factor in term for name in factor.columns)


def read_players(terms: Iterable[Term], controlled: Collection[str]) -> Players:
    """Sort the variables of a role's terms, given those that are named among the controls."""
    terms = list(terms)
    sets = [variables_of(term) for term in terms]
    cores, unclear = [], []
    for term, used in zip(terms, sets, strict=True):
        if any(other < used for other in sets):
            continue
        core = used
        if len(term) > 1 and len(used) > 1:
            core = _core(term, sets, controlled)
            spans_its_parts = all(factor.is_category for factor in term)
            if core == used and not used & set(controlled) and not spans_its_parts:
                unclear.append(term)
        cores.append(core)
    own = set().union(*cores)
    moderators: dict[str, Term] = {}
    for term in terms:
        for factor in term:
            for name in factor.columns:
                if name not in own and (len(term) > 1 or _multiplies(factor)):
                    moderators.setdefault(name, term)
    return Players(tuple(dict.fromkeys(cores)), moderators, tuple(unclear))


def _core(term: Term, sets: list[frozenset[str]], controlled: Collection[str]) -> frozenset[str]:
    """Pick the treatment out of an interaction that has no main effect, such as ``d:C(g)``."""
    used = variables_of(term)
    uncontrolled = used - set(controlled)
    numeric = variables_of([factor for factor in term if not factor.is_category])
    in_all = used.intersection(*(other for other in sets if other & used))
    return next((core for core in (uncontrolled, numeric, in_all) if core and core < used), used)


def _multiplies(factor: Factor) -> bool:
    """Say whether code can be an interaction: it is no sum, and reads no neighbouring rows."""
    node = ast.parse(factor.name, mode="eval").body
    while isinstance(node, ast.Call) and ast.unparse(node.func) == "I" and node.args:
        node = node.args[0]
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
    return not is_sum and "groupby" not in factor.name and not factor.ordered
