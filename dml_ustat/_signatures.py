"""What help, editors and type checkers see of each model's `from_formula`."""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

Built = TypeVar("Built")

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
_ENTRY = re.compile(r"^(\S[^\n:]*?)(?: : [^\n]*)?\n(?:(?: {4}.*)?\n)*", re.M)


def _sections(documented: object) -> dict[str, str]:
    """Split a docstring of the object's own by its numpydoc headings; "" is what precedes them."""
    head, *rest = _SECTION.split(inspect.cleandoc(vars(documented).get("__doc__") or "") + "\n")
    return {"": head, **dict(zip(rest[::2], rest[1::2], strict=True))}


def _entries(parameters: str) -> Iterator[tuple[str, str]]:
    """Yield each parameter's name with its entry, but for those that only point elsewhere."""
    for entry in _ENTRY.finditer(parameters):
        if " : " in entry[0].partition("\n")[0]:
            yield from ((name, entry[0].rstrip() + "\n") for name in entry[1].split(", "))


def _own_options(classes: Sequence[type]) -> list[inspect.Parameter]:
    """Return the keywords of the classes' constructors, those of the most derived first."""
    found: dict[str, inspect.Parameter] = {}
    for kind in classes:
        if "__init__" in vars(kind):
            for option in inspect.signature(vars(kind)["__init__"]).parameters.values():
                if option.kind is option.KEYWORD_ONLY:
                    found.setdefault(option.name, option)
    return list(found.values())


def _help(classes: Sequence[type], general: Callable[..., object], options: Sequence[str]) -> str:
    own, entries = _sections(classes[0]), dict[str, str]()
    shared = _SECTION.split(inspect.cleandoc(general.__doc__ or "") + "\n")
    for text in (*shared[2:3], *(_sections(kind).get("Parameters", "") for kind in classes[::-1])):
        entries |= dict(_entries(text))
    described = "".join(dict.fromkeys(entries[name] for name in options if name in entries))
    returned = f"{classes[0].__name__}\n    Call its ``fit``.\n"
    parts = {"Parameters": described, "Returns": returned, "Examples": own.get("Examples", "")}
    sections = (f"{title}\n{'-' * len(title)}\n{text}" for title, text in parts.items() if text)
    return "\n\n".join(text.strip() for text in (own[""], *sections) if text.strip()) + "\n"


def formula_function(
    classes: Sequence[type], general: Callable[..., Built]
) -> Callable[..., Built]:
    """Return a copy of the `general` function for a model, given its classes above the base."""

    @functools.wraps(general)
    def from_formula(*args: object, **kwargs: object) -> Built:
        return general(*args, **kwargs)

    common = list(inspect.signature(general).parameters.values())[:-1]  # all but **own_options
    named = {option.name for option in common}
    own = [option for option in _own_options(classes) if option.name not in named]
    leading = [option for option in common if option.kind is not option.KEYWORD_ONLY]
    options = [*leading, *own, *common[len(leading) :]]
    signature = inspect.Signature(options, return_annotation=classes[0].__name__)
    vars(from_formula)["__signature__"] = signature
    from_formula.__doc__ = _help(classes, general, [option.name for option in options])
    from_formula.__qualname__ = f"{classes[0].__qualname__}.from_formula"
    return from_formula
