"""Give each model its true signature, and help that names every option.

A model's constructor spells out its own options and passes the rest on. Its docstring describes
its own options alone. Both are completed here, for the class and for its `from_formula`.
"""

from __future__ import annotations

import functools
import inspect
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from inspect import Parameter, Signature
from typing import TypeVar

Built = TypeVar("Built")

_SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}\n", re.M)
_ENTRY = re.compile(r"^(\S[^\n:]*?) : [^\n]*\n(?:(?: {4}.*)?\n)*", re.M)
_THIS_FUNCTION = re.compile(r"^dml_ustat\.formula\.api\.\w+ : Build this model.*", re.M)
_SHARED_WITH_THE_FUNCTION = ("Notes", "References", "Examples")


def _sections(text: str | None) -> dict[str, str]:
    """Split a docstring by its numpydoc headings; "" is what precedes them."""
    head, *rest = _SECTION.split(inspect.cleandoc(text or "") + "\n")
    return {"": head, **dict(zip(rest[::2], rest[1::2], strict=True))}


def _joined(sections: dict[str, str]) -> str:
    titled = (f"{t}\n{'-' * len(t)}\n{text}" for t, text in sections.items() if t and text.strip())
    return "\n\n".join(text.strip() for text in (sections[""], *titled) if text.strip()) + "\n"


def _entries(text: str | None) -> Iterator[tuple[str, str]]:
    """Yield the name of each parameter that a docstring describes, with its entry."""
    for entry in _ENTRY.finditer(_sections(text).get("Parameters", "")):
        yield from ((name.strip("*"), entry[0].rstrip() + "\n") for name in entry[1].split(", "))


def _described(options: Sequence[Parameter], docstrings: Sequence[str | None]) -> str:
    """Return the options' entries. The first docstring that has one gives it."""
    entries = {name: entry for text in reversed(docstrings) for name, entry in _entries(text)}
    return "".join(dict.fromkeys(entries[o.name] for o in options if o.name in entries))


def _named(function: Callable[..., object]) -> list[Parameter]:
    """Return a method's parameters, without ``self`` and ``**kwargs``."""
    every = list(inspect.signature(function).parameters.values())[1:]
    return [option for option in every if option.kind is not option.VAR_KEYWORD]


def signature_of(constructor: Callable[..., object]) -> Signature:
    """Return the signature of a class that has this constructor."""
    return Signature(_named(constructor))


def _with_own(
    general: Callable[..., object], classes: Sequence[type], shared: Collection[str]
) -> list[Parameter]:
    """Return a `general` method's parameters, with the classes' own keywords among them."""
    own: dict[str, Parameter] = {}
    for kind in classes:
        for option in _named(vars(kind)["__init__"]) if "__init__" in vars(kind) else ():
            if option.kind is option.KEYWORD_ONLY and option.name not in shared:
                own.setdefault(option.name, option)
    common = _named(general)
    first = next(place for place, option in enumerate(common) if option.name == "weights")
    return [*common[:first], *own.values(), *common[first:]]


def _docstrings(classes: Sequence[type]) -> list[str | None]:
    return [vars(kind).get("__doc__") for kind in classes]


def complete_constructor(
    classes: Sequence[type], base: type, docstrings: Sequence[str | None], refused: Collection[str]
) -> None:
    """Spell out the constructor of the first class, less the `refused` arrays.

    `classes` are those above the `base`, and `docstrings` describe the base's parameters.
    """
    kind, general = classes[0], vars(base)["__init__"]
    nearest = next(vars(c)["__init__"] for c in (*classes, base) if "__init__" in vars(c))
    if not getattr(nearest, "__code__", None) or _names_its_own_arrays(nearest, general):
        kind.__signature__ = signature_of(nearest)  # type: ignore[attr-defined]
        return
    shared = [option.name for option in _named(general)]
    options = [o for o in _with_own(general, classes, shared) if o.name not in refused]
    kind.__signature__ = Signature(options)  # type: ignore[attr-defined]
    if "__init__" in vars(kind):
        itself = Parameter("self", Parameter.POSITIONAL_OR_KEYWORD)
        vars(nearest)["__signature__"] = Signature([itself, *options])
    if kind.__module__.startswith("dml_ustat."):
        sections, texts = _sections(kind.__doc__), [*_docstrings(classes), *docstrings]
        described = (
            {"": "", "Parameters": ""} | sections | {"Parameters": _described(options, texts)}
        )
        kind.__doc__ = _joined(described)


def _names_its_own_arrays(
    constructor: Callable[..., object], general: Callable[..., object]
) -> bool:
    code = constructor.__code__
    return constructor is not general and (
        code.co_argcount > 1 or not code.co_flags & inspect.CO_VARARGS
    )


def formula_function(
    classes: Sequence[type], base: type, general: Callable[..., Built]
) -> Callable[..., Built]:
    """Return a copy of the `general` function for a model, given its classes above the `base`."""

    @functools.wraps(general)
    def from_formula(*args: object, **kwargs: object) -> Built:
        return general(*args, **kwargs)

    name, own = classes[0].__name__, _sections(vars(classes[0]).get("__doc__"))
    shared = [option.name for option in (*_named(vars(base)["__init__"]), *_named(general))]
    options = _with_own(general, classes, shared)
    itself = Parameter("cls", Parameter.POSITIONAL_OR_KEYWORD)
    vars(from_formula)["__signature__"] = Signature([itself, *options], return_annotation=name)
    ours = classes[0].__module__.startswith("dml_ustat.")
    the_class = f"dml_ustat.{name} : Build this model from arrays."
    from_formula.__doc__ = _joined({
        "": own[""],
        "Parameters": _described(options, [*_docstrings(classes), general.__doc__]),
        "Returns": f"{'dml_ustat.' * ours}{name}\n    Call its ``fit``.\n",
        "See Also": _THIS_FUNCTION.sub(the_class, own.get("See Also", "")),
        **{title: own.get(title, "") for title in _SHARED_WITH_THE_FUNCTION},
    })  # fmt: skip
    from_formula.__qualname__ = f"{classes[0].__qualname__}.from_formula"
    return from_formula
