"""A trigger wire between instruments."""

from collections.abc import Callable

EdgeListener = Callable[[float, bool], None]


class Wire:
    """Tells its listeners of each edge, as `(time, rising)`. The edge that ends a pulse is told in advance."""

    def __init__(self) -> None:
        self._listeners: list[EdgeListener] = []

    def connect(self, listener: EdgeListener) -> None:
        self._listeners.append(listener)

    def edge(self, when: float, rising: bool) -> None:
        for listener in self._listeners:
            listener(when, rising)
