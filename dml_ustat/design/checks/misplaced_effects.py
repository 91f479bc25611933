"""Notice fixed effects that stand in the place of the controls, as in ``y ~ d + x | firm``."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ..._types import Array
from ..formula.factors import Factor
from ..formula.fixest import with_effects
from ..formula.moderators import name_of
from ..formula.parts import Parts

_UNIT = re.compile(
    r"(?i:(.*[\W_])?(id|fips|gvkey|permno|cusip)|id[\W_].*|[hpc]id|hhid|idcode|(firm|company|plant"
    r"|bank|store|unit|entity|individual|person|worker|household|village|city|municipality|county"
    r"|district|province|state|country|industry)_?(id|code|fips?)?)|.*[a-z]I[Dd]"
)
_TIME = re.compile(r"(.*_)?f?(year|yr|t|time|period|wave|round|quarter|month|week|day|date)", re.I)
_MEASURE = re.compile(r"(.*_)?(age|educ\w*|exper\w*|tenure|school(ing)?|size|years\w*)", re.I)
_LEAST_NAMED = 5  # groups; with fewer, a learner tells the codes apart
_LEAST_UNITS = 10
_SURE_REPEATS = 10  # where this many repeats are expected, none at all has probability e^-10


def misplaced_effects(parts: Parts, rows: Array, clusters: Collection[str]) -> Iterator[str]:
    """Yield a message if the controls are nothing but labels, and one of them names units."""
    formula, controls = parts.formula, parts.controls
    if not parts.treatment.terms or formula.effects or formula.generated or controls.swept:
        return
    if not all(_holds_labels(factor, rows) for factor in controls.factors.values()):
        return
    codes = {name: pd.factorize(f.raw()[rows])[0] for name, f in controls.factors.items()}
    times = [name for name in parts.table.data if _TIME.fullmatch(str(name))]
    periods = [*codes.values(), *(_codes_of(parts, name, rows) for name in times)]
    units = [
        name
        for name, factor in controls.factors.items()
        if factor.bare and _names_units(factor, codes[name], periods, clusters)
    ]
    if not units:
        return
    ordinary = [
        name
        for name, factor in controls.factors.items()
        if _MEASURE.fullmatch(factor.key) or (codes[name].max() < 2 and name not in times)
    ]
    terms = sorted(map(name_of, controls.terms.values()), key=lambda term: term != units[0])
    outcome, right = formula.outcome[0].span.whole().split("~")
    written = with_effects(
        outcome,
        right.split("|")[0],
        [term for term in terms if term not in ordinary],
        [term for term in terms if term in ordinary],
    )
    as_what = "dummies" if controls.factors[units[0]].is_category else "a number"
    yield (
        f"{units[0]!r} looks like an id, but enters the controls as {as_what}, not as a fixed "
        "effect. Unlike in fixest, the controls follow the first bar and fixed effects a second: "
        f"in plr or pliv, write {written!r}. If it is meant as a control, write C({units[0]}) or "
        f"I({units[0]})."
    )


def _codes_of(parts: Parts, name: str, rows: Array) -> Array:
    """Code a column that the model does not read, and so may hold anything."""
    column = parts.table.data.loc[rows, [name]].iloc[:, 0]
    return pd.factorize(column.astype(str) if column.dtype == object else column)[0] + 1


def _holds_labels(factor: Factor, rows: Array) -> bool:
    if not factor.bare:
        return factor.declares_a_column
    (column,) = factor.inputs().values()
    if column.dtype != float:
        return True
    return column.ndim == 1 and not np.nan_to_num(np.asarray(column)[rows] % 1).any()


def _names_units(
    factor: Factor, codes: Array, periods: list[Array], clusters: Collection[str]
) -> bool:
    """Judge by its name or use if it is a number, and by whether its groups form a panel."""
    name, count = factor.key, codes.max() + 1
    if _TIME.fullmatch(name) or _MEASURE.fullmatch(name) or count == len(codes):
        return False
    is_named = name in clusters or bool(_UNIT.fullmatch(name))
    if is_named and count >= _LEAST_NAMED and not factor.is_category:
        return True
    if count < _LEAST_UNITS or codes.min() < 0:
        return False
    return any(_once_in_each(codes, period - period.min()) for period in periods)


def _once_in_each(units: Array, periods: Array) -> bool:
    """Say whether no unit is seen twice in a period, although by chance many would be."""

    def pairs(groups: Array) -> float:
        sizes = np.bincount(groups).astype(float)
        return float(sizes @ (sizes - 1) / 2)

    expected = pairs(units) * pairs(periods) / pairs(np.zeros(len(units), int))
    cells = units.astype(np.int64) * (periods.max() + 1) + periods
    return expected >= _SURE_REPEATS and pd.Index(cells).is_unique
