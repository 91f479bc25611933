"""The warnings given while a model is built, kept so that its summary can repeat them."""

from __future__ import annotations

from ..errors import DataWarning, DmlWarning, warn


class Cautions:
    """Gives each warning once, and remembers its text."""

    def __init__(self) -> None:
        self.messages: tuple[str, ...] = ()

    def warn(self, message: str, category: type[DmlWarning] = DataWarning) -> None:
        """Warn, unless the same words were said already."""
        if message not in self.messages:
            self.messages += (message,)
            warn(message, category)
