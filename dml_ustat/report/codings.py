"""Tell whether a parameter's name means the same in several fits."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..errors import show

_NEAR = 0.05  # of a standard deviation; a smaller gap in a centre or a unit changes little


class Coding(NamedTuple):
    """What a factor of the formula took from the rows of one fit.

    A category has a `text` on its levels. A transform has `statistics`, with the `units` in which
    a difference in each is judged. The `spared` parameters do not depend on the factor.
    """

    text: str
    statistics: list[float]
    units: list[float]
    spared: list[str]

    def is_similar(self, other: Coding, slack: float) -> bool:
        """Whether the factor means the same under both."""
        if self.text != other.text or len(self.statistics) != len(other.statistics):
            return False
        each = zip(self.statistics, other.statistics, self.units, other.units, strict=True)
        return all(abs(a - b) <= slack * min(units) for a, b, *units in each)


def _kinds(codings: Mapping[str, Coding], slack: float) -> list[list[str]]:
    """Sort the fits' labels into sets that are coded alike."""
    kinds: list[list[str]] = []
    for label, coding in codings.items():
        if similar := next((k for k in kinds if codings[k[0]].is_similar(coding, slack)), None):
            similar.append(label)
        else:
            kinds.append([label])
    return kinds


def unlike_codings(
    fits: Mapping[str, Mapping[str, Coding]],
    params: Collection[str] = (),
    slack: float = _NEAR,
) -> list[str]:
    """Name each factor that the fits code differently, unless that spares all the `params`.

    `fits` holds each fit's codings under its label.
    """
    messages = []
    for name in dict.fromkeys(name for codings in fits.values() for name in codings):
        own = {
            label: codings[name]
            for label, codings in fits.items()
            if name in codings and not (params and set(params) <= set(codings[name].spared))
        }
        if len(kinds := _kinds(own, slack)) < 2:
            continue
        if all(coding.text for coding in own.values()):
            how = "; ".join(f"it {own[kind[0]].text} in {show(kind)}" for kind in kinds[:4])
            remedy = (
                "Name a base level that every fit has, as in C(arm, Treatment('b')), or keep "
                "only the levels that all have."
            )
        else:
            first = show(kind[0] for kind in kinds)
            how = f"its centre, scale or knots come from each fit's sample, and differ in {first}"
            remedy = (
                "For one meaning, compute it as a column of the whole data, or write its numbers "
                "into the formula, as in I((x - 40) / 10) or a spline's knots and bounds."
            )
        messages.append(
            f"Estimates that involve {name!r} do not mean the same in every fit: {how}. {remedy}"
        )
    return messages
