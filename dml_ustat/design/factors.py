"""Evaluate one factor of a formula on chosen rows."""

from __future__ import annotations

import ast
import builtins
import re
import unicodedata
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..errors import DataError, DmlError, FormulaError, suggest
from ..numerics import Array
from .alignment import align
from .columns import Table, as_category, clean, refuse_numbers_as_text
from .grammar import KINDS, Span
from .hints import column_hint, function_hint
from .memory import dense
from .powers import caret_hint

_HANDLES_GAPS = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")


@dataclass(frozen=True)
class Declared:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


def _logical(values: Any) -> Any:
    """Let ``~``, ``&`` and ``|`` work on 0/1 columns, which are held as floats."""
    return values == 1 if np.isin(values, (0, 1)).all() else values


_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {"np": np}
_OURS = {"C": Declared, "I": patsy.builtins.I, "_logical": _logical}


class Factor(ast.NodeTransformer):
    """A Python expression over columns.

    Each column that it names is swapped for an alias, so a column called ``C`` or ``Q`` cannot
    hide the function of that name, and the rows can be chosen before anything is computed.
    """

    def __init__(self, code: str, span: Span, table: Table, scope: Mapping[str, Any]) -> None:
        self.name, self.span, self.table, self.scope = code, span, table, scope
        self.aliases: dict[Hashable, str] = {}
        self.outside: dict[Hashable, Any] = {}  # arrays that the caller holds
        self.objects: dict[str, Any] = {}
        self.state: dict[str, Any] | None = None
        tree = ast.parse(code, mode="eval")
        self.local = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)} | {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and type(n.ctx) is ast.Store
        }
        self.code = ast.unparse(self.visit(tree))
        if not self.aliases:
            raise self._error(
                f"The term {code!r} uses no column of the data. {suggest(code, table.data.columns)}"
            )
        self.bare = self.code in self.aliases.values()
        self.columns = tuple(map(str, self.aliases))
        self.key = self.columns[0] if self.bare else code

    def _error(self, message: str, word: str = "") -> FormulaError:
        found = re.search(rf"(?<!\w){re.escape(word)}(?!\w)", self.span.text) if word else None
        return self.span.error(message, self.span.start + (found.start() if found else 0))

    def _alias(self, name: Hashable) -> ast.Name:
        return ast.Name(self.aliases.setdefault(name, f"_column{len(self.aliases)}"), ast.Load())

    def _lookup(self, name: Any) -> ast.expr:
        columns = self.table.data.columns
        if name in columns:
            return self._alias(name)
        for column in columns:  # Python normalises the letters of a name
            if isinstance(column, str) and unicodedata.normalize("NFKC", column) == name:
                return self._alias(column)
        for space in (self.scope, _BUILTINS, vars(builtins)):
            if name in space:
                value: Any = dense(name, space[name])
                rowwise = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list)
                if (
                    rowwise
                    and getattr(value, "shape", None) != ()
                    and len(value) == len(self.table)
                ):
                    value = align(name, value, self.table.data.index, self.table.cautions)
                    flat = np.ndim(value) == 1
                    self.outside[name] = clean(pd.Series(value)) if flat else np.array(value, float)
                    return self._alias(name)
                self.objects[name] = value
                return ast.Name(name, ast.Load())
        hint = column_hint(name, self.table.data)
        raise self._error(f"The data has no column {name!r}. {hint}", str(name))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Resolve a name to a column or to one of the caller's objects."""
        return node if node.id in self.local else self._lookup(node.id)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Resolve ``Q()``, and never take a called name for a column."""
        function = node.func
        if not isinstance(function, ast.Name) or function.id in self.local:
            self.generic_visit(node)
            return node
        if function.id == "Q" and len(node.args) == 1:
            (argument,) = node.args
            held = self.scope.get(argument.id) if isinstance(argument, ast.Name) else None
            return self._lookup(argument.value if isinstance(argument, ast.Constant) else held)
        spaces = (_OURS, self.scope, _BUILTINS, vars(builtins))
        known = {k: v for space in reversed(spaces) for k, v in space.items() if callable(v)}
        if function.id not in known:
            hint = function_hint(function.id, [*known, *KINDS])
            raise self._error(f"There is no function {function.id!r}. {hint}", function.id)
        self.objects[function.id] = known[function.id]
        node.args = [self.visit(a) for a in node.args]
        node.keywords = [self.visit(k) for k in node.keywords]
        return node

    def _operand(self, node: ast.expr, operator: ast.AST) -> ast.expr:
        node = self.visit(node)
        if isinstance(operator, ast.Invert | ast.BitAnd | ast.BitOr | ast.BitXor):
            return ast.Call(ast.Name("_logical", ast.Load()), [node], [])
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        """Read ``~flag`` as a logical NOT."""
        return ast.UnaryOp(node.op, self._operand(node.operand, node.op))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        """Read ``a & b`` and ``a | b`` as logical operations."""
        left, right = (self._operand(side, node.op) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def column(self, name: Hashable, table: Table | None = None) -> Any:
        """Return one of the columns that the factor reads."""
        if table is None and name in self.outside:
            return self.outside[name]
        return (self.table if table is None else table)[name]

    def gaps(self, table: Table | None = None) -> dict[str, Array]:
        """Mark the missing rows of each column read, unless the code itself handles gaps."""
        if not self.bare and _HANDLES_GAPS.search(self.name):
            return {}
        marks = {str(name): np.asarray(pd.isna(self.column(name, table))) for name in self.aliases}
        return {name: m if m.ndim == 1 else np.asarray(m.any(axis=1)) for name, m in marks.items()}

    def evaluate(self, rows: Array, table: Table | None = None) -> Any:
        """Return a float matrix, a categorical, or a Declared categorical, for these rows.

        Stateful transforms learn from the first call; `table` gives new data afterwards.
        """
        data = {alias: self.column(name, table)[rows] for name, alias in self.aliases.items()}
        for alias, column in data.items():
            if isinstance(column, pd.Series):
                data[alias] = column.reset_index(drop=True)
        value = data[self.code] if self.bare else self._run(data)
        if not self.bare and (hint := caret_hint(self.name)):
            self.table.cautions.warn(f"In the term {self.name!r}, {hint}")
        if isinstance(value, Declared):
            return Declared(as_category(value.data), value.contrast, value.levels)
        if np.ndim(value) not in (1, 2) or len(value) != rows.sum():
            raise self._error(f"The term {self.name!r} must give one value per row.")
        if np.ndim(value) == 1 and (value := clean(pd.Series(value))).dtype != float:
            if value.dtype.kind in "mM":
                raise DataError(
                    f"{self.name!r} holds dates. Turn it into a number, such as its .dt.year, "
                    f"or write C({self.name})."
                )
            refuse_numbers_as_text(self.key, value)
            return as_category(value)
        matrix = np.asarray(value, float).reshape(len(value), -1)
        if bad := int((~np.isfinite(matrix)).any(axis=1).sum()):
            raise DataError(
                f"The term {self.name!r} is infinite or undefined in {bad:,} rows, as the log "
                "of zero or of a negative number would be. Transform it another way, or leave "
                "those rows out with subset=."
            )
        return matrix

    def _run(self, data: dict[str, Any]) -> Any:
        factor = patsy.EvalFactor(self.code)
        try:
            with np.errstate(all="ignore"):
                if self.state is None:
                    self.state = {}
                    space = patsy.EvalEnvironment([self.objects, _OURS])
                    for turn in range(factor.memorize_passes_needed(self.state, space)):
                        factor.memorize_chunk(self.state, turn, data)
                        factor.memorize_finish(self.state, turn)
                return factor.eval(self.state, data)
        except DmlError:
            raise
        except Exception as error:  # the user's own code
            for name, alias in self.aliases.items():
                if isinstance(data[alias], pd.Series):
                    refuse_numbers_as_text(str(name), data[alias])
            reason = error.__cause__ or error
            reason = caret_hint(self.name) or reason
            raise self._error(f"The term {self.name!r} cannot be computed: {reason}") from error
