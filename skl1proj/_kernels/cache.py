"""numba's disk cache, made safe for upgrades and for folders that stop working.

numba checks only the file that defines a kernel, though the machine code also holds the
helpers and constants of other files. It offers no public hook for this, so the classes
here extend its own.
"""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from numba import config
from numba.core.caching import FunctionCache, IndexDataCacheFile


def _kernel_sources(folder: Traversable) -> Iterator[bytes]:
    """Yield the text of every `_kernels` folder, and of other modules with kernels."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.isidentifier() and entry.name != "__pycache__" and entry.is_dir():
            yield from _kernel_sources(entry)
        elif entry.name.endswith(".py") and entry.name[:-3].isidentifier():
            text = entry.read_bytes()
            if folder.name == "_kernels" or b"@kernel" in text or b"@inline" in text:
                yield text


# Read at import: the files may be upgraded under a running process.
_SOURCES = hashlib.sha256(b"\0".join(_kernel_sources(files("skl1proj")))).hexdigest()


class _Files(IndexDataCacheFile):
    """The files of one kernel, in which each entry says what it was compiled from.

    numba writes its index before the code, under reused names. After a full disk, or a
    race between processes, the index can point to the code of another version or type.
    """

    def save(self, key: Any, data: Any) -> None:
        try:
            super().save(key, (self._source_stamp, key, data))
        except Exception:
            with suppress(OSError):  # start afresh, in case the index is damaged
                self.flush()

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # absent, unreadable, or cut short
            stamp, stored_key, data = super().load(key)
            if (stamp, stored_key) == (self._source_stamp, key):
                return data
        return None


class _Cache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _SOURCES
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        from skl1proj._kernels.simd import VECTOR_BYTES

        key = super()._index_key(signature, codegen)
        return key, VECTOR_BYTES, bool(config.BOUNDSCHECK)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # the folder is gone, full or read-only
            super().save_overload(signature, compiled)


def attach_cache(dispatcher: Any) -> Any:
    """Cache a numba function on disk, if there is a folder to write to."""
    with suppress(RuntimeError, OSError):
        dispatcher._cache = _Cache(dispatcher.py_func)
    return dispatcher
