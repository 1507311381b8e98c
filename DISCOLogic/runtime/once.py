"""A cached property for long computations that several threads may ask for."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_locks: dict[tuple[int, str], threading.Lock] = {}


class computed_once(Generic[Value]):
    """Each object has a lock of its own.

    `functools.cached_property` has one lock for all objects up to Python 3.11, so that the phases of a cycle would
    wait for each other, and none after that, so that two threads would do the same work.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        key, values = (id(instance), self._name), vars(instance)
        with _locks.setdefault(key, threading.Lock()):  # not kept in the object, which could then not be pickled
            try:
                if self._name not in values:
                    values[self._name] = self._compute(instance)
            finally:
                _locks.pop(key, None)
        return values[self._name]
