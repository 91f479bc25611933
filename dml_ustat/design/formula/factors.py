"""Evaluate one factor of a formula on chosen rows."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from patsy import PatsyError

from ..._types import Array
from ...errors import DataError, DmlError
from ..data.columns import Table, as_category, clean, exact, refuse_numbers_as_text
from ..data.dates import are_written_dates, as_time, in_days
from ..data.ids import warn_of_rounded_ids
from .across_rows import Data, depends_on_company, depends_on_order, holes, is_plain, pick
from .expression import Declared, Expression, Program, Value, undeclared
from .fixest import combination_hint
from .powers import caret_hint
from .span import Span

_HANDLES_GAPS = re.compile(
    r"\b(fillna|ffill|bfill|interpolate|isna|isnull|notna|notnull|isnan|nan_to_num)\b"
)
_EQUALS_A_DATE = re.compile(r"_column\d+ [=!]= '\d{4}-\d")
# Such a rank uses the order only to break ties, and is a statistic of the sample.
_BREAKS_TIES = re.compile(r"method=.(first|ordinal)")


class Factor:
    """One factor of a term: a column, or Python code over columns.

    Its rows are chosen before it is computed, unless it depends on their order, as a lag does.
    """

    def __init__(self, code: str, span: Span, table: Table, scope: Mapping[str, object]) -> None:
        self.name, self.span, self.table = code, span, table
        self._expression = expression = Expression(code, span, table, scope)
        self._aliases = expression.aliases
        self.bare = expression.code in self._aliases.values()
        self.columns = tuple(map(str, self._aliases))
        self.key = self.columns[0] if self.bare else code
        self.declares_a_column = bool(re.match(r"C\(_column0[,)]", expression.code))
        self.plain = self.bare or is_plain(expression.code)
        self._program: Program | None = None
        self._rows = np.zeros(0, bool)  # those of the sample, once it is evaluated there
        # Whether the code needs long integers and dates converted. No date object equals a string.
        self._converted = bool(_EQUALS_A_DATE.search(expression.code)) and any(
            column.dtype == object or "date32" in str(column.dtype)
            for column in self.inputs().values()
        )

    def inputs(self, table: Table | None = None) -> dict[str, Array | pd.Series]:
        """Return the cleaned columns that the factor reads, by name."""
        return {str(name): self._column(name, table) for name in self._aliases}

    def raw(self) -> pd.Series:
        """Return the first column that the factor reads, as the user gave it."""
        name = next(iter(self._aliases))
        outside = self._expression.outside
        column = pd.Series(outside[name]) if name in outside else self.table.raw(name)
        return column.reset_index(drop=True).rename(str(name))

    def _column(self, name: Hashable, table: Table | None) -> Array | pd.Series:
        if table is None and name in self._expression.outside:
            values = self._expression.outside[name]
            return clean(values) if isinstance(values, pd.Series) else values
        return (self.table if table is None else table)[name]

    def _data(self, rows: Array, table: Table | None = None) -> Data:
        """Return the rows of each column by alias, in the form that the code takes."""
        data = {}
        for name, alias in self._aliases.items():
            column = self._column(name, table)
            if isinstance(column, pd.Series) and self._converted:
                column = column if (times := as_time(column)) is None else times
            elif isinstance(column, pd.Series):
                given = self._expression.outside.get(name) if table is None else table.raw(name)
                column = exact(self.table.raw(name) if given is None else given, column)
            data[alias] = pick(column, rows)
        return data

    def gaps(self, table: Table | None = None) -> dict[str, Array]:
        """Mark the missing rows of each column read, unless the code itself handles gaps."""
        if table is not None or self._in_order is None:
            return self._input_gaps(table)
        undefined = holes(self._in_order)
        # A comparison turns a gap into False, so there the gaps of the columns still count.
        compares = re.search(r"[<>]|[=!]=", self.name)
        return (self._input_gaps() if compares else {}) | {self.name: undefined}

    def _input_gaps(self, table: Table | None = None) -> dict[str, Array]:
        if not self.bare and _HANDLES_GAPS.search(self.name):
            return {}
        marks = {name: np.asarray(pd.isna(column)) for name, column in self.inputs(table).items()}
        return {name: m if m.ndim == 1 else np.asarray(m.any(axis=1)) for name, m in marks.items()}

    @property
    def is_category(self) -> bool:
        """Whether the factor is a column of labels, or is declared with ``C()``."""
        is_labels = self.bare and next(iter(self.inputs().values())).dtype != float
        return is_labels or self._expression.code.startswith("C(")

    @property
    def ordered(self) -> bool:
        """Whether the factor reads neighbouring rows, as a lag or a running sum does."""
        return self._in_order is not None

    @cached_property
    def _in_order(self) -> Value | None:
        """The value in every row of the data if it depends on their order, and otherwise None."""
        if self.plain or _BREAKS_TIES.search(self._expression.code):
            return None
        everywhere = np.ones(len(self.table), bool)
        complete = ~np.any([~everywhere, *self._input_gaps().values()], axis=0)
        try:
            value = self._learn(complete)
        except DmlError:  # it may work on the sample's rows; if not, the error comes there
            return None
        if not depends_on_order(self._run_afresh, self._data(complete), value):
            return None
        if complete.all():
            return value
        try:
            whole = self._learn(everywhere)
            # A gap can spoil all that follows, as in np.cumsum(x.values).
            if holes(value).any() or holes(whole)[complete].mean() < 0.5:
                return whole
        except DmlError:
            pass
        self.table.cautions.warn(
            f"The term {self.name!r} depends on the order of the rows and cannot be computed "
            "across missing values, so it takes the rows in use as neighbours. Compute it as a "
            "column of the data."
        )
        return None

    def evaluate(self, rows: Array) -> Value:
        """Return a float matrix, a categorical, or a Declared categorical, for these rows."""
        self._rows = rows
        if self.bare:
            (column,) = self.inputs().values()
            return self._typed(pick(column, rows))
        value = self._learn(rows) if self._in_order is None else pick(self._in_order, rows)
        if hint := self._caret_hint():
            self.table.cautions.warn(f"In the term {self.name!r}, {hint}")
        return self._typed(value)

    def evaluate_new(self, what: str, table: Table) -> Value:
        """Evaluate on new data, with the statistics and stateful transforms of the sample."""
        everywhere = np.ones(len(table), bool)
        if self._program is None:
            (column,) = self.inputs(table).values()
            return self._typed(column)
        own, new = self._data(self._rows), self._data(everywhere, table)
        unchanged = all(np.array_equal(own[alias], new[alias]) for alias in own)
        if unchanged and self._in_order is not None:
            return self._typed(pick(self._in_order, self._rows))
        value = self._run(self._program, new)
        if self.ordered and (count := int(holes(value).sum())):
            raise DataError(
                f"{what} leaves the term {self.name!r} missing in {count:,} rows, since it reads "
                "neighbouring rows. Compute it as a column of the data, and give its values."
            )
        if not (unchanged or self.plain) and depends_on_company(self._program, own, new):
            self.table.cautions.warn(
                f"{what} changes the term {self.name!r}, whose value in one row depends on the "
                "other rows, as a rank, a quantile bin or a z-score does. It is computed afresh "
                "from those rows, not on the sample's scale, which can undo the change. Use fixed "
                "numbers, pd.cut with fixed edges, center() or standardize()."
            )
        return self._typed(value)

    def _learn(self, rows: Array) -> Value:
        """Run the code on the sample's rows, and keep what it learns there for new data."""
        try:
            self._program = Program(self._expression)
            return self._run(self._program, self._data(rows))
        except DmlError:
            if self._converted:
                raise
        # np.log(x) needs long integers as floats, and day.dt.year needs dates as datetime64.
        self._converted = True
        try:
            return self._learn(rows)
        except DmlError:
            self._converted = False
            raise

    def _run_afresh(self, data: Data) -> Value:
        return self._run(Program(self._expression), data)

    def _run(self, program: Program, data: Data) -> Value:
        try:
            value = program(data)
        except DmlError:
            raise
        except Exception as error:  # the user's own code
            for name, alias in self._aliases.items():
                if isinstance(data[alias], pd.Series):
                    refuse_numbers_as_text(str(name), clean(data[alias]))
            reason = self._caret_hint() or _first_cause(error)
            message = f"The term {self.name!r} cannot be computed: {reason}"
            raise self._expression.error(message) from error
        values = undeclared(value)
        if np.ndim(values) not in (1, 2) or len(values) != len(next(iter(data.values()))):
            raise self._expression.error(f"The term {self.name!r} must give one value per row.")
        return value

    def _caret_hint(self) -> str:
        return caret_hint(self.name) or combination_hint(self.span)

    def _typed(self, value: Value) -> Value:
        """Turn what the code gave into finite numbers or a category."""
        if isinstance(value, Declared):
            name = next(iter(self._aliases))
            if self.declares_a_column and name not in self._expression.outside:
                warn_of_rounded_ids(str(name), self.table.raw(name), self.table.cautions)
            return Declared(as_category(value.data), value.contrast, value.levels)
        if np.ndim(value) == 1 and (value := clean(pd.Series(value))).dtype != float:
            if (times := as_time(value)) is None:
                return self._category(value)
            value = self._days(times)
        matrix = np.asarray(value, float).reshape(len(value), -1)
        if bad := int((~np.isfinite(matrix)).any(axis=1).sum()):
            raise DataError(
                f"The term {self.name!r} is infinite or undefined in {bad:,} rows, as the log "
                "of zero or of a negative number would be. Use it in levels, or in a form that has "
                "a value in every row. Leaving those rows out selects the sample, which biases the "
                "estimate if the term is the outcome or is affected by the treatment. For "
                "an outcome with zeros, dml.poisson takes it in levels and gives effects on the "
                "log of its mean."
            )
        return matrix

    def _days(self, times: pd.Series) -> pd.Series:
        is_date = times.dtype.kind == "M"
        kind, unit = ("dates", "days since 1970") if is_date else ("durations", "days")
        self.table.cautions.warn(
            f"{self.key!r} holds {kind}, which enter as one number: {unit}. For a dummy per "
            f"value write C({self.name}); or give a number, such as "
            f"{self.name}.dt.{'year' if is_date else 'days'}."
        )
        return in_days(times)

    def _category(self, column: pd.Series) -> pd.Categorical:
        refuse_numbers_as_text(self.key, column)
        category = as_category(column)
        levels = list(category.categories)
        if not isinstance(column.dtype, pd.CategoricalDtype) and are_written_dates(levels):
            self.table.cautions.warn(
                f"{self.key!r} holds dates as text, such as {levels[0]!r}, and becomes "
                f"{len(levels):,} categories. Convert it with pd.to_datetime, or write "
                f"C({self.name}) if that is meant."
            )
        return category


def _first_cause(error: BaseException) -> BaseException:
    """Return the error behind those in which patsy wraps it."""
    while isinstance(error, PatsyError) and error.__cause__:
        error = error.__cause__
    return error
