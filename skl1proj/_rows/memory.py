"""Remember slabs of the last few random matrices, within `working_memory`.

Making an entry costs as much as multiplying about a hundred rows by it. There is no
lock, which a fork could inherit while held: at worst, two threads make the same slab.
"""

from collections.abc import Callable, Hashable

from sklearn import get_config

from skl1proj._typing import Array

_MATRICES = 4
_ON_TRIAL = 2**26  # the bytes kept of a matrix that may never be used again

_kept: dict[Hashable, dict[int, Array]] = {}  # the most recently used matrix is last


class Slabs:
    """One call's access to the slabs, of up to `size` bytes, of the matrix `key`.

    A matrix that does not fit keeps its first slabs, so the time of a call rises only
    by that of the rest. It is `lasting` if more calls are likely, as after a second.
    """

    def __init__(self, key: Hashable, size: float, *, lasting: bool) -> None:
        own = _kept.pop(key, None)
        self._budget = get_config()["working_memory"] * 2**20 - 2 * size
        self._room = self._budget
        if own is None and not lasting:
            self._room = min(self._budget, _ON_TRIAL)
        self._own = _kept[key] = {} if own is None else own
        for old in list(_kept)[:-_MATRICES]:
            _kept.pop(old, None)
        self._last: dict[int, Array] = {}

    def get(self, start: int, make: Callable[[], Array]) -> Array:
        """Return the slab that begins at a row of the matrix, making it if need be."""
        slab = self._own.get(start, self._last.get(start))
        if slab is None:
            self._last.clear()
            slab = self._last[start] = make()
            if _bytes(self._own) + slab.nbytes <= self._room:
                self._own[start] = slab
                self._evict()
        return slab

    def _evict(self) -> None:
        matrices = list(_kept.copy().values())
        excess = sum(map(_bytes, matrices)) - self._budget
        for slabs in matrices:
            if excess > 0 and slabs is not self._own:
                excess -= _bytes(slabs)
                slabs.clear()


def _bytes(slabs: dict[int, Array]) -> int:
    return sum(slab.nbytes for slab in slabs.copy().values())
