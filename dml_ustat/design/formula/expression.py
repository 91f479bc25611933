"""Resolve the names in one factor's Python code, and run it."""

from __future__ import annotations

import ast
import builtins
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._types import Array
from ...errors import FormulaError, suggest
from ..data.alignment import align
from ..data.columns import Table
from ..data.foreign import dense
from ..data.hints import column_hint, function_hint
from .grammar import KINDS
from .span import Span
from .stateful import over_gaps


@dataclass(frozen=True)
class Declared:
    """What ``C(...)`` returns."""

    data: pd.Series | pd.Categorical
    contrast: object = None
    levels: Iterable[object] | None = None


Column: TypeAlias = Array | pd.Series | pd.DataFrame | pd.Categorical  # a value for each row
Value: TypeAlias = Column | Declared  # what a factor's code gives


def undeclared(value: Value) -> Column:
    """Return a factor's values without the ``C()`` around them, if there is one."""
    return value.data if isinstance(value, Declared) else value


def _logical(values: Column) -> Column:
    """Let ``~``, ``&`` and ``|`` work on 0/1 columns, which are held as floats."""
    return values == 1 if np.isin(values, (0, 1)).all() else values


_BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__} | {"np": np}
_OURS = {"C": Declared, "I": patsy.builtins.I, "_logical": _logical}


class Expression(ast.NodeTransformer):
    """A Python expression over columns.

    Each column that it names is swapped for an alias, so a column called ``C`` or ``Q`` cannot
    hide the function of that name, and the rows can be chosen before anything is computed.
    """

    def __init__(self, code: str, span: Span, table: Table, scope: Mapping[str, object]) -> None:
        self.span, self.table, self.scope = span, table, scope
        self.aliases: dict[Hashable, str] = {}
        self.outside: dict[Hashable, Array | pd.Series] = {}  # arrays that the caller holds
        self.objects: dict[str, object] = {}
        tree = ast.parse(code, mode="eval")
        self.local = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)} | {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and type(n.ctx) is ast.Store
        }
        self.code = ast.unparse(self.visit(tree))
        if not self.aliases:
            raise self.error(
                f"The term {code!r} uses no column of the data. {suggest(code, table.data.columns)}"
            )

    def error(self, message: str, word: str = "") -> FormulaError:
        """Return an error that points to a word of the expression."""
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
                return self._from_scope(name, dense(name, space[name]))
        hint = column_hint(name, self.table.data)
        raise self.error(f"The data has no column {name!r}. {hint}", str(name))

    def _from_scope(self, name: str, value: Any) -> ast.expr:
        is_array = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list)
        if is_array and getattr(value, "shape", None) != () and len(value) == len(self.table):
            value = align(name, value, self.table.data.index, self.table.cautions)
            self.outside[name] = pd.Series(value) if np.ndim(value) == 1 else np.array(value, float)
            return self._alias(name)
        self.objects[name] = value
        return ast.Name(name, ast.Load())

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
            raise self.error(f"There is no function {function.id!r}. {hint}", function.id)
        self.objects[function.id] = over_gaps(known[function.id])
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


class Program:
    """An expression that remembers the rows of its first run.

    Later runs reuse what it estimated there: the state of transforms such as ``center(x)``, and
    statistics such as the ``x.mean()`` in ``I(x - x.mean())``.
    """

    def __init__(self, expression: Expression) -> None:
        tree = _MarkCalls(set(expression.aliases.values())).visit(ast.parse(expression.code))
        self._factor = patsy.EvalFactor(ast.unparse(tree))
        self._names = [{"_statistic": self._statistic}, expression.objects, _OURS]
        self._state: dict[str, object] = {}
        self._statistics: dict[int, object] = {}
        self._learning, self._rows = True, 0

    def _statistic(self, call: int, value: object) -> object:
        if self._learning and _is_summary(value, self._rows):
            self._statistics[call] = value
        return self._statistics.get(call, value)

    def __call__(self, data: Mapping[str, Column]) -> Value:
        """Run the code on columns given by alias."""
        factor, state = self._factor, self._state
        self._rows = len(next(iter(data.values())))
        with np.errstate(all="ignore"):
            if self._learning:
                space = patsy.EvalEnvironment(self._names)
                for turn in range(factor.memorize_passes_needed(state, space)):
                    factor.memorize_chunk(state, turn, data)
                    factor.memorize_finish(state, turn)
            value = factor.eval(state, data)
        self._learning = False
        return value


def _is_summary(value: object, rows: int) -> bool:
    """Say whether a value describes a column as a whole, as its mean or its quartiles do."""
    if isinstance(value, np.ndarray | pd.Series):
        return value.ndim == 0 or len(value) != rows
    return bool(pd.api.types.is_scalar(value))


class _MarkCalls(ast.NodeTransformer):
    """Passes the result of each call on a column through ``_statistic``."""

    def __init__(self, aliases: set[str]) -> None:
        self.aliases, self.count = aliases, 0

    def visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Lambda | ast.ListComp | ast.GeneratorExp | ast.DictComp):
            return node  # a call in there runs many times, with a different result each time
        self.generic_visit(node)
        names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
        if not isinstance(node, ast.Call) or not names & self.aliases:
            return node
        self.count += 1
        return ast.Call(ast.Name("_statistic", ast.Load()), [ast.Constant(self.count), node], [])
