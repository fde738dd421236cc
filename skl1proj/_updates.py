"""Change a fitted state in one step.

An estimator's state is its `__dict__`. A method that `writes` works on a *draft*, a
twin of the estimator with a copy of that dictionary, and at its end the estimator takes
the draft's. That is one assignment, so an error or Ctrl-C leaves the old state or the
new one. A method that `reads` keeps the dictionary that it began with, and may
put there only what it could compute again.

The copy is shallow. So a writer may replace an attribute, but never change its value in
place.
"""

import os
import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast
from weakref import WeakValueDictionary

Method = TypeVar("Method", bound=Callable[..., Any])
Owner = TypeVar("Owner")

# An object has a lock only while it is in use, so no pickle or copy ever meets one.
_locks: WeakValueDictionary[int, Any] = WeakValueDictionary()
_finding_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child lacks the threads that held them
    os.register_at_fork(after_in_child=_locks.clear)


def turn(owner: object) -> Any:
    """Return the lock by which the writers of an object take turns."""
    with _finding_lock:
        return _locks.setdefault(id(owner), threading.RLock())


def _twin(owner: Owner, state: dict[str, Any]) -> Owner:
    twin = object.__new__(type(owner))
    twin.__dict__ = state
    return twin


def draft_of(owner: Owner) -> Owner:
    """Return a twin that can be updated while `owner` stays as it is."""
    return _twin(owner, dict(vars(owner)))


def writes(method: Method) -> Method:
    """Make an update happen whole or not at all, and one at a time."""

    @wraps(method)
    def update(self: Any, *args: Any, **kwargs: Any) -> Any:
        with turn(self):
            draft = draft_of(self)
            result = method(draft, *args, **kwargs)
            self.__dict__ = vars(draft)
        return self if result is draft else result

    return cast(Method, update)


def reads(method: Method) -> Method:
    """Make a method see one state throughout, whatever other threads publish."""

    @wraps(method)
    def read(self: Any, *args: Any, **kwargs: Any) -> Any:
        return method(_twin(self, vars(self)), *args, **kwargs)

    return cast(Method, read)
