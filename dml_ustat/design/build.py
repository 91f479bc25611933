"""Build the Sample from a formula and a DataFrame."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, FormulaError, choice, show
from ..numerics import Array
from .cautions import Cautions
from .columns import Table, as_numbers, clean
from .factors import Factor
from .grammar import Generated, Part, Span, parse
from .hints import with_quoting_hint
from .ids import warn_of_rounded_ids
from .matrix import Matrix
from .powers import lost_powers
from .roles import Roles, check_binary, check_formula, check_identified, not_binary
from .rows import complete_rows, in_subset, read_units, read_weights
from .sample import Columns, GeneratedTerm, Layout, Sample


@dataclass(frozen=True)
class Source:
    """A formula with its data, and the names that the caller had in scope."""

    formula: str
    data: Any
    subset: Any = None
    scope: Mapping[str, Any] = field(default_factory=dict)
    cautions: Cautions = field(default_factory=Cautions)


class Design:
    """Reads a Source into `sample`, and can code new data the same way.

    `options` maps weights, cluster, strata and a model's own numeric columns to a column name,
    an array, a function of the data or None.
    """

    def __init__(
        self, source: Source, roles: Roles, model: str, missing: str, options: Mapping[str, Any]
    ) -> None:
        self.roles, self.scope = roles, source.scope
        self.missing = choice("missing", missing, ("drop", "raise", "keep"))
        self.table = Table(_frame(source.data), source.cautions)
        given = {option: value for option, value in options.items() if value is not None}
        self.columns = {option: self.table.option(option, v) for option, v in given.items()}
        self.names = {option: v if isinstance(v, str) else option for option, v in given.items()}
        self.named = [value for value in given.values() if isinstance(value, str)]
        try:
            self.formula = parse(source.formula)
            check_formula(self.formula, roles, model)
            self._read_parts(self.named)
        except FormulaError as error:
            raise with_quoting_hint(error, self.table.data) from None
        self._check_repeats()
        self.sample = self._sample(in_subset(self.table, source.subset))
        check_identified(self.sample)

    def _matrix(self, part: Part, dot: Any = ()) -> Matrix:
        for piece in part:
            for message in lost_powers(piece.span):
                self.table.cautions.warn(message)
        return Matrix(part, lambda code, span: Factor(code, span, self.table, self.scope), dot)

    def _read_parts(self, named: list[str]) -> None:
        formula = self.formula
        self.outcome = self._matrix(formula.outcome)
        self.treatment = self._matrix(formula.exogenous + formula.endogenous)
        self.instrument = self._matrix(
            formula.instrument and formula.exogenous + formula.instrument
        )
        self.targets = [self._matrix(g.target) for g in formula.generated]
        taken = {*named, *self.outcome.variables}.union(*(t.variables for t in self.targets))

        def rest(*more: Matrix) -> list[Any]:
            used = taken.union(*(m.variables for m in more))
            return [name for name in self.table.data.columns if str(name) not in used]

        # A selection equation holds the regressors; a first step elsewhere must not.
        inner = rest() if self.roles.outcome == "selected" else rest(self.treatment)
        self.features = [self._matrix(g.features, inner) for g in formula.generated]
        outer = rest(self.treatment, self.instrument, *self.features)
        self.controls = self._matrix(formula.controls, outer)

    def _check_repeats(self) -> None:
        """Refuse a term that plays two roles."""
        parts = {
            "outcome": self.outcome,
            "treatment": self.treatment,
            "instrument": self._matrix(self.formula.instrument),
            "control": self.controls,
        }
        pairs = [(a, parts[a], b, parts[b]) for k, a in enumerate(parts) for b in [*parts][k + 1 :]]
        for target, features in zip(self.targets, self.features, strict=True):
            pairs.append(("first step's target", target, "predictor in it", features))
            pairs.append(("outcome", self.outcome, "predictor in a first step", features))
        for first, one, second, other in pairs:
            shared = [":".join(sorted(key)) for key in one.terms if key in other.terms]
            if second != "treatment" and len(one.variables) == 1:
                # Any function of the one variable gives it away: log(y) ~ y, or d | C(d).
                alone = [t[0] for t in other.terms.values() if len(t) == 1]
                shared += [f.key for f in alone if set(f.columns) == one.variables]
            if shared:
                raise FormulaError(
                    f"{shared[0]!r} is both the {first} and {'an' if second[0] == 'i' else 'a'} "
                    f"{second}. Keep it in one role.",
                    self.formula.text,
                    max(self.formula.text.rfind(shared[0]), 0),
                )

    def _rows(self, rows: Array) -> tuple[Array, dict[str, int], dict[str, int]]:
        """Return the rows in use, the rows lost by cause, and the gaps that were kept."""
        gaps = self.treatment.gaps() | self.instrument.gaps()
        soft = self.controls.gaps()
        for term, target, features in self._generated():
            soft |= features.gaps()
            gaps |= {} if term.kind == "imputed" else target.gaps()
        gaps |= {self.names[k]: clean(c).isna().to_numpy() for k, c in self.columns.items()}
        if self.roles.outcome == "complete":
            gaps = self.outcome.gaps() | gaps
        if self.missing != "keep":
            gaps |= soft
        dropped = {"subset": int((~rows).sum())}
        if "weights" in self.columns:
            positive = read_weights(self.names["weights"], self.columns["weights"], rows) != 0
            dropped["zero weight"] = int((rows & ~positive).sum())
            rows = rows & positive
        if self.roles.outcome == "selected":
            known = complete_rows(rows, gaps, self.missing)[0]
            selected = self._column("selection indicator", self.targets[0], known, True)[0] == 1
            gaps |= {name: gap & selected for name, gap in self.outcome.gaps().items()}
        rows, lost = complete_rows(rows, gaps, self.missing)
        dropped |= {f"missing {name}": count for name, count in lost.items()}
        kept = {name: int((gap & rows).sum()) for name, gap in soft.items()}
        return rows, {k: v for k, v in dropped.items() if v}, {k: v for k, v in kept.items() if v}

    def _generated(self) -> list[tuple[Generated, Matrix, Matrix]]:
        return list(zip(self.formula.generated, self.targets, self.features, strict=True))

    def _column(self, role: str, matrix: Matrix, rows: Array, binary: bool) -> tuple[Array, str]:
        """Evaluate a part that must be one numeric column; other and missing rows get NaN."""
        seen = rows & ~np.any([np.zeros_like(rows), *matrix.gaps().values()], axis=0)
        values, columns = matrix.build(seen)
        if len(matrix.factors) == 1 and matrix.undeclared:
            ((name, levels),) = matrix.levels.items()
            if not any(isinstance(level, str) for level in levels):
                category = matrix.factors[name].evaluate(seen)
                values = as_numbers(f"The {role} {name!r}", pd.Series(category))[:, None]
                columns = Columns((name,))
            elif binary or len(levels) == 2:
                raise not_binary(role, name, levels)
            else:
                raise DataError(
                    f"The {role} {name!r} must be numeric, but holds {show(levels)}. Convert "
                    f"it with pd.to_numeric, or pick a level, such as I({name} == {levels[0]!r})."
                )
        if values.shape[1] != 1:
            raise FormulaError(
                f"The {role} must be one {'binary (0/1) ' * binary}column, but "
                f"{show(matrix.factors) or 'this part'} gives {values.shape[1]}. Fit one model "
                "for each, or combine them inside I().",
                self.formula.text,
                next((f.span.start for f in matrix.factors.values()), 0),
            )
        if binary:
            check_binary(role, columns.names[0], values[:, 0])
        out = np.full(len(rows), np.nan)
        out[seen] = values[:, 0]
        return out, columns.names[0]

    def _role(self, role: str, matrix: Matrix, rows: Array) -> tuple[Array, Columns]:
        if role not in self.roles.binary or not matrix.terms:
            return matrix.build(rows)
        values, name = self._column(role, matrix, rows, True)
        return values[rows, None], Columns((name,), (0,), ((tuple(matrix.variables), name),))

    def _term(
        self, term: Generated, target: Matrix, features: Matrix, rows: Array
    ) -> GeneratedTerm:
        matrix, columns = features.build(rows, controls=True)
        _check_width(term.span, matrix, term.dim + 1 if term.kind == "embedding" else 1)
        if term.kind == "embedding":
            return GeneratedTerm(term.kind, None, "", matrix, columns, term.dim)
        values, name = self._column(
            f"target of {term.kind}()", target, rows, term.kind == "propensity"
        )
        return GeneratedTerm(term.kind, values[rows], name, matrix, columns)

    def _sample(self, rows: Array) -> Sample:
        rows, dropped, kept = self._rows(rows)
        generated = tuple(self._term(*parts, rows) for parts in self._generated())
        observed = rows.copy()
        if self.roles.outcome == "selected":
            observed[rows] = generated[0].target == 1
        outcome, name = self._column(
            "outcome", self.outcome, observed, "outcome" in self.roles.binary
        )
        treatment, treatments = self._role("treatment", self.treatment, rows)
        instrument, instruments = self._role("instrument", self.instrument, rows)
        controls, control_columns = self.controls.build(rows, controls=True)
        for role, part, values in (
            ("treatment", self.formula.exogenous + self.formula.endogenous, treatment),
            ("instrument", self.formula.instrument, instrument),
            ("controls", self.formula.controls, controls),
        ):
            if part and (getattr(self.roles, role) or role != "controls"):
                _check_width(part[0].span, values, 1)
        if 0 < instrument.shape[1] < treatment.shape[1]:
            raise self.formula.instrument[0].span.error(
                f"There are {treatment.shape[1]} treatments, {show(treatments.names)}, but only "
                f"{instrument.shape[1]} instruments, {show(instruments.names)}. Add instruments."
            )
        for option in ("cluster", "strata"):
            if option in self.columns:
                warn_of_rounded_ids(self.names[option], self.columns[option], self.table.cautions)
        cluster, strata = read_units(self.columns, self.names, rows)
        extra = {
            option: as_numbers(f"{option}={self.names[option]!r}", clean(column))[rows]
            for option, column in self.columns.items()
            if option not in ("cluster", "strata")
        }
        for option, values in extra.items():
            if bad := int(np.isinf(values).sum()):
                raise DataError(f"{option} is infinite in {bad:,} rows. Recode or drop them.")
        weights = extra.pop("weights", np.ones(len(treatment)))
        weights = weights / weights.max()  # equal weights become exactly 1
        layout = Layout(
            " ".join(self.formula.text.split()), name, treatments, instruments, control_columns,
            self.table.data.index, rows, dropped, self.names, kept,
            self.table.cautions.messages, self._variables(),
        )  # fmt: skip
        return Sample(
            outcome[rows], treatment, instrument, controls, weights / weights.mean(), cluster,
            strata, layout, generated, extra,
        )  # fmt: skip

    def _variables(self) -> tuple[str, ...]:
        """Return the data columns that the formula or the options read, in the data's order."""
        parts = [self.outcome, self.treatment, self.instrument, self.controls]
        parts += self.targets + self.features
        read = set(self.named).union(*(part.variables for part in parts))
        return tuple(name for name in map(str, self.table.data.columns) if name in read)

    def regressors(self, what: str, data: pd.DataFrame) -> Array:
        """Code the treatments and controls of new data as those of the sample.

        Any warning that this gives joins the cautions of `sample`.
        """
        blocks = [part.transform(what, data) for part in (self.treatment, self.controls)]
        layout = replace(self.sample.layout, cautions=self.table.cautions.messages)
        self.sample = replace(self.sample, layout=layout)
        return np.column_stack(blocks)


def _check_width(span: Span, matrix: Array, least: int) -> None:
    if matrix.shape[1] < least:
        raise span.error(
            f"This gives {matrix.shape[1]} columns, and at least {least} must remain. "
            "Add variables that vary in the sample."
        )


def _frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        return pd.DataFrame(data)
    raise DataError(
        f"data must be a pandas DataFrame; got {type(data).__name__}. Convert it, for instance "
        "with .to_pandas() or pd.DataFrame(...)."
    )
