"""The objects that hold a run's state, and so make up a checkpoint's snapshot."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
Place = tuple[int, ...]  # the number of the call to ``keep``, at each depth of nesting


class Keeper:
    """Objects are told apart by the order in which they are asked for."""

    def __init__(self) -> None:
        self.objects: dict[Place, Any] = {}
        self._place = [0]

    def keep(self, make: Callable[..., T], *arguments: Any) -> T:
        """Return ``make(*arguments)``, or on resuming that object as it was at the snapshot.

        What ``make`` itself keeps is forgotten when it returns, so a finished pilot run leaves
        only its result behind.
        """
        place = tuple(self._place)
        if place not in self.objects:
            made = self.once(make, *arguments)  # which replaces self.objects
            self.objects[place] = made
        self._place[-1] += 1
        return self.objects[place]

    def once(self, work: Callable[..., T], *arguments: Any) -> T:
        """Return ``work(*arguments)``, and forget what it kept. For the body of a loop."""
        outer = tuple(self._place)
        self._place.append(0)
        try:
            result = work(*arguments)
        finally:
            self._place.pop()
        self.objects = {
            place: kept for place, kept in self.objects.items() if place[: len(outer)] != outer
        }
        return result
