"""The terms of every part of a formula, with its dots filled in."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping

from ..._types import Array
from ..data.columns import Table
from ..data.hints import quoted
from .factors import Factor
from .grammar import Formula, Generated, Part
from .matrix import Matrix
from .moderators import read_players
from .powers import lost_powers
from .roles import Roles


class Parts:
    """One Matrix for each part of a formula.

    `named` holds the columns that options name, and `rows` marks the subset. A dot stands for
    the columns that have no role; with `moderators_in_dot`, one that only moderates a treatment
    or an instrument has none.
    """

    def __init__(
        self,
        formula: Formula,
        roles: Roles,
        table: Table,
        scope: Mapping[str, object],
        *,
        named: Collection[str],
        rows: Array,
        moderators_in_dot: bool,
    ) -> None:
        self.formula, self.table, self._scope, self._rows = formula, table, scope, rows
        self.outcome = self._matrix(formula.outcome)
        self.treatment = self._matrix(formula.exogenous + formula.endogenous)
        self.instrument = self._matrix(
            formula.instrument and formula.exogenous + formula.instrument
        )
        # The same terms again, by their place in `exogenous + [endogenous ~ excluded]`.
        self.endogenous = self._matrix(formula.endogenous)
        self.excluded = self._matrix(formula.instrument)
        self.exogenous = [
            term for key, term in self.treatment.terms.items() if key not in self.endogenous.terms
        ]
        self.effects = self._matrix(formula.effects)
        self.targets = [self._matrix(term.target) for term in formula.generated]

        spelt_out = self._matrix(tuple(p for p in formula.controls if not p.dots())).variables
        self.treatments = read_players(self.treatment.terms.values(), spelt_out)
        controlled = spelt_out | self.treatments.own | set(self.treatments.moderators)
        self.instruments = read_players(self.excluded.terms.values(), controlled)
        explained = self.outcome.variables.union(*(target.variables for target in self.targets))
        playing = explained | self.treatments.own | self.instruments.own
        playing |= self.treatments.spanned
        both = self.instruments.moderators | self.treatments.moderators
        self.moderators = {name: term for name, term in both.items() if name not in playing}

        self._free = set(self.moderators) if moderators_in_dot else set()
        taken = explained | set(named) | self.effects.variables
        # A selection equation holds the regressors; a first step elsewhere must not.
        inner = taken if roles.outcome == "selected" else taken | self.treatment.variables
        self.features = [self._with_dot(term.features, inner) for term in formula.generated]
        others = [self.treatment, self.instrument, *self.features]
        outer = taken.union(*(matrix.variables for matrix in others))
        self.controls = self._with_dot(formula.controls, outer)
        self.start = self._matrix(())
        if roles.start:
            self.start, self.treatment = self.treatment, self.start

    @property
    def all(self) -> list[Matrix]:
        """Every part that is evaluated."""
        main = [self.outcome, self.treatment, self.instrument, self.controls]
        return main + self.targets + self.features

    @property
    def generated(self) -> list[tuple[Generated, Matrix, Matrix]]:
        """Each generated term with its target and its predictors."""
        return list(zip(self.formula.generated, self.targets, self.features, strict=True))

    def _matrix(self, part: Part, dot: list[str] | None = None) -> Matrix:
        for piece in part:
            for message in lost_powers(piece.span):
                self.table.cautions.warn(message)
        return Matrix(part, lambda code, span: Factor(code, span, self.table, self._scope), dot)

    def _with_dot(self, part: Part, taken: set[str]) -> Matrix:
        if not any(piece.dots() for piece in part):
            return self._matrix(part)
        taken = taken - self._free
        names = [name for name in self.table.data.columns if str(name) not in taken]
        matrix = self._matrix(part, [quoted(name) for name in names])
        swept = [name for name in names if str(name) in matrix.swept]
        empty = [name for name in swept if self.table[name][self._rows].isna().all()]
        empty = empty if self._rows.any() else []  # an empty subset has its own error
        for name in empty:
            self._warn_of_empty(name)
        declared = {name: code for name in swept if (code := self._declared(str(name)))}
        if not empty and not declared:
            return matrix
        codes = [declared.get(name) or quoted(name) for name in names if name not in empty]
        return self._matrix(part, codes)

    def _declared(self, name: str) -> str:
        """Return ``C(g)`` for a numeric moderator that is written so, and so needs dummies."""
        for factor in self.moderators.get(name, ()):
            if factor.declares_a_column and factor.columns == (name,):
                return factor.name if self.table[name].dtype == float else ""
        return ""

    def _warn_of_empty(self, name: Hashable) -> None:
        message = (
            f"The column {name!r} has no values in the rows in use, so the dot leaves it out. "
            f"To say so, write '. - {quoted(name)}'."
        )
        if name == self.table.data.columns[-1] and not str(name).startswith("Unnamed"):
            message += (
                " If each line of the file ends in a separator, every column may have moved to "
                "the left: read it with index_col=False."
            )
        self.table.cautions.warn(message)
