"""Find, from the formula, a variable that plays two roles."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ...errors import FormulaError, IdentificationWarning, show
from ..formula.factors import Factor
from ..formula.moderators import Term, name_of, read_players, variables_of
from ..formula.parts import Parts
from ..formula.roles import Roles

_HOLDS_ITS_OWN_ROW = re.compile(r"diff|cum|rolling|expanding|ewm|pct_change|gradient|fill\(")


def refuse_repeats(parts: Parts) -> None:
    """Refuse a term that stands in two roles."""
    roles = {
        "outcome": parts.outcome,
        "treatment": parts.treatment,
        "instrument": parts.excluded,
        "control": parts.controls,
    }
    pairs = [(a, roles[a], b, roles[b]) for k, a in enumerate(roles) for b in [*roles][k + 1 :]]
    for _, target, features in parts.generated:
        pairs.append(("first step's target", target, "predictor in it", features))
        pairs.append(("outcome", parts.outcome, "predictor in a first step", features))
    text = parts.formula.text
    for first, one, second, other in pairs:
        shared = [":".join(sorted(key)) for key in one.terms if key in other.terms]
        if second != "treatment" and len(one.variables) == 1:
            # Any function of the one variable gives it away: log(y) ~ y, or d | C(d).
            alone = [term[0] for term in other.terms.values() if len(term) == 1]
            shared += [f.key for f in alone if set(f.columns) == one.variables and not _is_lag(f)]
        if shared:
            article = "an" if second[0] == "i" else "a"
            raise FormulaError(
                f"{shared[0]!r} is both the {first} and {article} {second}. Keep it in one role.",
                text,
                max(text.rfind(shared[0]), 0),
            )


def warn_of_shared_variables(parts: Parts, roles: Roles) -> None:
    """Warn of terms built on a variable of another role, and of moderators with no role."""
    messages = [*_outcome_inside(parts), *_endogenous_inside(parts)]
    if not roles.has_regressors:
        messages += [*_treatment_inside(parts), *_uncontrolled_moderators(parts)]
    for message in messages:
        parts.table.cautions.warn(message, IdentificationWarning)


def _is_lag(factor: Factor) -> bool:
    """Say whether a factor reads other rows of its columns, and not its own."""
    if not factor.ordered:
        return False
    return "shift" in factor.name or not _HOLDS_ITS_OWN_ROW.search(factor.name)


def _built_on(cores: Iterable[frozenset[str]], terms: Iterable[Term]) -> Iterator[tuple[str, str]]:
    """Yield the variables of each core with the terms that hold them all, ready for a message."""
    held = {
        name_of(term): variables_of([factor for factor in term if not _is_lag(factor)])
        for term in terms
    }
    for core in cores:
        if found := [name for name, used in held.items() if core and core <= used]:
            yield show(sorted(core)), show(found)


def _outcome_inside(parts: Parts) -> Iterator[str]:
    outcome = [frozenset(parts.outcome.variables)]
    matrices = [parts.treatment, parts.excluded, parts.controls, *parts.features]
    # fitted(y ~ x) is a prognostic score, but a residual or a filled-in y holds y itself.
    matrices += [t for term, t, _ in parts.generated if term.kind in ("residual", "imputed")]
    terms = [term for matrix in matrices for term in matrix.terms.values()]
    for names, found in _built_on(outcome, terms):
        yield (
            f"The outcome {names} is also inside {found}, so the model explains it by itself. "
            "Take that out of the right-hand side."
        )
    for term, target, features in parts.generated:
        for names, found in _built_on([frozenset(target.variables)], features.terms.values()):
            yield (
                f"The target {names} of {term.kind}() is also inside its predictor {found}, so "
                "the first step explains it by itself. Take that predictor out."
            )


def _endogenous_inside(parts: Parts) -> Iterator[str]:
    controls = list(parts.controls.terms.values())
    in_brackets = read_players(parts.endogenous.terms.values(), parts.moderators.keys())
    outside = [*parts.exogenous, *controls, *parts.excluded.terms.values()]
    for names, found in _built_on(in_brackets.cores, outside):
        yield (
            f"The term {found} is built on the endogenous {names}, so it is endogenous too, but "
            "the formula takes it as exogenous. Move it left of the '~' in the brackets and add "
            "an instrument for it, as in '[d + d:g ~ z + z:g]', or take it out."
        )
    for names, found in _built_on(parts.instruments.cores, [*parts.exogenous, *controls]):
        yield (
            f"The instrument {names} is also inside {found}, so it is not excluded from the "
            "outcome equation. Move that term among the instruments, or take it out."
        )


def _treatment_inside(parts: Parts) -> Iterator[str]:
    cores = [core for core in parts.treatments.cores if not core <= parts.endogenous.variables]
    # A unit's mean of the treatment is Mundlak's control for unit effects.
    controls = [term for term in parts.controls.terms.values() if "groupby" not in name_of(term)]
    for names, found in _built_on(cores, controls):
        yield (
            f"The treatment {names} is also inside the control {found}, which then absorbs part "
            "of its effect. Take that term out, or move it left of the bar."
        )


def _uncontrolled_moderators(parts: Parts) -> Iterator[str]:
    for name, term in parts.moderators.items():
        if name not in parts.controls.variables:
            yield (
                f"{name!r} moderates the term {name_of(term)!r} but is not among the controls, so "
                f"that term also picks up the effect of {name!r} itself. Add it right of the bar, "
                "unless the treatment affects it."
            )
    for term in (*parts.treatments.unclear, *parts.instruments.unclear):
        yield (
            f"The interaction {name_of(term)!r} stands without {show(sorted(variables_of(term)))}, "
            "so it picks up their own effects too. Name the moderator among the controls, or "
            "write the main effects with '*'."
        )
