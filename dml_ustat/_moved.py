"""Keep importable the dotted names that an earlier release documented."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old name, with the module that holds it now; both without "dml_ustat.".
MOVED = {
    "base.blocks.Side": "ustat.blocks",
    "base.generated.GeneratedResults": "generated.results",
    "base.instruments.IVResults": "effects.anderson_rubin",
    "base.results.PotentialOutcomeResults": "effects.arms",
    "base.second_step.SecondStep": "generated.second_step",
    "models.gini.GiniResults": "ustat.gini",
    "models.groups.GroupResults": "effects.groups",
    "models.inequality.InequalityResults": "ustat.circumstances",
    "models.ranking.RankingResults": "ustat.ranking",
    "models.selection.SelectionResults": "selection.results",
}
_HOMES = {f"dml_ustat.{old}": f"dml_ustat.{home}" for old, home in MOVED.items()}


def _held_a_name(module: str) -> bool:
    return any(old.startswith(f"{module}.") for old in _HOMES)


def moved_from(module: str) -> Callable[[str], Any]:
    """Return the ``__getattr__`` of a module that has lost some names."""

    def find(name: str) -> Any:
        old = f"{module}.{name}"
        if old in _HOMES:
            return getattr(import_module(_HOMES[old]), name)
        if _held_a_name(old):
            return import_module(old)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


class _Finder:
    """Stands last in ``sys.meta_path``, and makes up the old modules that have no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if _held_a_name(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python."""

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = moved_from(module.__name__)


sys.meta_path.append(_Finder())
