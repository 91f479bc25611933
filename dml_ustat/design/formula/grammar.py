"""The formula grammar: split on ``~``, ``|`` and brackets, and leave each part to patsy."""

from __future__ import annotations

import ast
import math
import re
import warnings
from dataclasses import dataclass

import patsy

from ...errors import FormulaError
from .fixest import instrument_hint
from .span import Span

KINDS = ("propensity", "residual", "fitted", "imputed", "embedding")
MAX_TERMS = 5_000
_DOT = "_every_other_column_"

Term = tuple[str, ...]  # the code of each factor; () is the intercept


@dataclass(frozen=True)
class Piece:
    """One summand of a part."""

    span: Span
    removed: bool = False

    def dots(self) -> list[int]:
        """Find the dots that stand for every other column."""
        text = self.span.formula

        def is_call(at: int) -> bool:
            return text[at] != "(" or bool(re.match(r"[\w)\]]", text[:at].rstrip()[-1:]))

        return [
            at
            for at, char, stack in self.span.scan()
            if char == "."
            and not re.match(r"[\w)\]'\".]", text[max(at - 1, 0) : at])
            and not re.match(r"[\w.]", text[at + 1 : at + 2])
            and not any(is_call(opened) for opened in stack)
        ]

    def terms(self, dot: list[str]) -> list[Term]:
        """Expand the piece with patsy; a dot stands for the factors in `dot`."""
        span, text = self.span, self.span.text
        if text == ".":
            return [(code,) for code in dot]
        for at in reversed(self.dots()):
            text = f"{text[: at - span.start]}({' + '.join(dot)}){text[at - span.start + 1 :]}"
        for power in re.findall(r"\)\s*\*\*\s*(\d+)\s*$", text) if text[0] == "(" else []:
            size = text.count("+") + 1
            if sum(math.comb(size, k) for k in range(min(int(power), size) + 1)) > MAX_TERMS:
                raise span.error(f"This expands to more than {MAX_TERMS:,} terms. Lower the power.")
        if sum(char == "*" and not stack for _, char, stack in span.scan()) > 12:
            raise span.error(f"This expands to more than {MAX_TERMS:,} terms. Cross fewer.")
        try:
            with warnings.catch_warnings(action="ignore"):
                parsed = patsy.ModelDesc.from_formula(" ".join(text.splitlines()))
                terms = [tuple(f.code for f in term.factors) for term in parsed.rhs_termlist]
                trees = [ast.parse(code, mode="eval").body for term in terms for code in term]
        except Exception as error:  # patsy's tokenizer raises several kinds
            reason = getattr(error, "message", None) or getattr(error, "msg", None) or error
            is_power = "**" in str(reason) or "^" in text
            hint = " Write a power as I(x**2), and interactions as (a + b)**2." if is_power else ""
            raise span.error(f"This term cannot be read: {reason}.{hint}") from None
        if parsed.lhs_termlist or "#" in (char for _, char, _ in span.scan()):
            raise span.error("This term cannot be read: it holds a stray '~' or '#'.")
        if any(isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr) for tree in trees):
            raise span.error("The bar must stand outside brackets. Write a logical OR as I(a | b).")
        return [term for term in terms if term]


Part = tuple[Piece, ...]


@dataclass(frozen=True)
class Generated:
    """A generated term: its kind, and the two sides of its own formula."""

    kind: str
    target: Part
    features: Part
    dim: int
    span: Span


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Treatments outside the brackets are `exogenous`."""

    text: str
    outcome: Part
    exogenous: Part = ()
    endogenous: Part = ()
    instrument: Part = ()
    controls: Part = ()
    generated: tuple[Generated, ...] = ()
    effects: Part = ()
    has_bar: bool = True


def parse(text: str) -> Formula:
    """Parse a formula, or raise a FormulaError that points to the fault."""
    if not isinstance(text, str):
        raise FormulaError(f"The formula must be a string such as 'y ~ d | x'; got {type(text)}.")
    whole = Span(text, 0, len(text))
    if hint := instrument_hint(whole):
        raise whole.split("~")[-1].error(hint)
    outcome, right = _sides(whole, "outcome ~ ...")
    parts = right.split("|")
    if len(parts) > 3:
        raise parts[3].error(
            "A formula has at most two bars: 'y ~ treatments | controls | fixed effects'."
        )
    effects = _part(_signed(parts.pop())) if len(parts) == 3 else ()
    exogenous: list[Piece] = []
    brackets: list[Part] = []
    for piece in _signed(parts[0]) if len(parts) == 2 else []:
        inner = piece.span.inside(r"\[")
        if inner is None:
            exogenous.append(piece)
        elif brackets or piece.removed:
            raise piece.span.error("Use one pair of brackets: '[d1 + d2 ~ z1 + z2]'.")
        else:
            brackets = [_part(_signed(s)) for s in _sides(inner, "[treatment ~ instrument]")]
    controls, generated = [], []
    for piece in _signed(parts[-1]):
        term = _generated(piece)
        if term is None:
            controls.append(piece)
        else:
            generated.append(term)
    endogenous, instrument = brackets or ((), ())
    return Formula(
        text, _part(_signed(outcome)), _part(exogenous), endogenous, instrument,
        _part(controls, dot=True), tuple(generated), effects, has_bar=len(parts) == 2,
    )  # fmt: skip


def plain_terms(text: str) -> Part:
    """Parse a sum of terms that is not part of a formula."""
    if not isinstance(text, str):
        raise FormulaError(f"The terms must be a string such as 'bs(age, df=4)'; got {type(text)}.")
    *left, right = Span(text, 0, len(text)).split("~")
    if any(side.text for side in left):
        raise left[0].error("Give the terms alone, without an outcome.")
    return _part(_signed(right))


def _sides(span: Span, form: str) -> tuple[Span, Span]:
    sides = span.split("~")
    if len(sides) != 2:
        raise sides[min(len(sides) - 1, 2)].error(f"Write exactly one '~' here, as in '{form}'.")
    return sides[0], sides[1]


def _signed(whole: Span) -> list[Piece]:
    """Split a sum into its pieces."""
    pieces = []
    for k, span in enumerate(spans := whole.split("+-")):
        if span.text:
            before = whole.formula[whole.start : span.start].rstrip()
            pieces.append(Piece(span, before.endswith("-")))
        elif k or len(spans) == 1:
            raise span.error("A term is missing here.")
    return pieces


def _part(pieces: list[Piece], dot: bool = False) -> Part:
    for piece in pieces:
        span = piece.span
        if span.text.startswith("["):
            raise span.error("Instruments go left of the bar: 'y ~ [d ~ z] | controls'.")
        if re.search(rf"(?<![\w.'\"])({'|'.join(KINDS)})\s*\([^~]*[\w)]\s*~", span.text):
            raise span.error(
                "A generated term stands on its own, right of the bar: 'y ~ d | propensity(d ~ z)'."
            )
        if not dot and (dots := piece.dots()):
            raise span.error("A dot can stand only for controls or circumstances.", dots[0])
        piece.terms([_DOT])
    return tuple(pieces)


def _generated(piece: Piece) -> Generated | None:
    for kind in KINDS:
        if inner := piece.span.inside(rf"{kind}\s*\("):
            break
    else:
        return None
    if piece.removed:
        raise piece.span.error("A generated term cannot be removed with '-'.")
    if kind != "embedding":
        target, features = _sides(inner, f"{kind}(v ~ z1 + z2)")
        return Generated(
            kind, _part(_signed(target)), _part(_signed(features), True), 1, piece.span
        )
    features, *options = inner.split(",")
    dim = re.fullmatch(r"dim\s*=\s*([1-9][0-9]{0,3})", options[0].text if options else "dim=1")
    if dim is None or len(options) > 1:
        raise options[-1].error("Write 'embedding(z1 + z2 + z3, dim=1)', with a positive dim.")
    return Generated(kind, (), _part(_signed(features), True), int(dim[1]), piece.span)
