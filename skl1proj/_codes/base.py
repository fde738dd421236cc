"""What a kind of code must offer."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from skl1proj._kernels.keys import Coded
from skl1proj._parallel import blocks, run
from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Array, Data

_TASK_VALUES = 2**22  # encoded at once, so that their copies stay small


class KeyScale(NamedTuple):
    """How a key, less its query's slack, becomes an estimate of the distance.

    With x = per_key * key + offset, the estimate is `step` times x, or times 2**x if
    the key is `logarithmic`.
    """

    step: float
    per_key: float
    offset: float
    logarithmic: bool

    def estimates(self, keys: Array) -> Array:
        """Return the estimates for some keys."""
        x = self.per_key * keys + self.offset
        with np.errstate(over="ignore"):
            return self.step * (np.exp2(x) if self.logarithmic else x)


@dataclass(frozen=True)
class Codes(ABC):
    """A rule that turns any row into a code of `length` bytes or components."""

    name: ClassVar[str]  # as the parameter `codes` has it
    kind: ClassVar[str]  # as a pickle has it
    has_unit: ClassVar[bool] = True  # whether keys estimate distances, or only rank

    length: int

    @property
    def rounding(self) -> tuple[Array, Array, float] | None:
        """The arguments of `encoding.encode`, if that kernel alone makes a code."""
        return None

    @property
    @abstractmethod
    def scale(self) -> KeyScale:
        """What the keys between these codes mean."""

    @abstractmethod
    def encode_block(self, X: Data) -> Coded:
        """Return the codes of a few rows in memory."""

    @staticmethod
    @abstractmethod
    def medians(words: Array, groups: Array) -> Array:
        """Return the median of the codes ``words[groups[g]]``, for each group g."""

    def ranks_well(self, Q: Data, X: Data, found: Array) -> Array | bool:
        """Tell for each query whether keys can rank rows like ``X[found]``."""
        return True

    def encode(
        self, X: Data, n_jobs: int | None = 1, label: str | None = None
    ) -> Coded:
        """Encode rows in blocks, on threads."""
        if (n := X.shape[0]) == 1:
            return self.encode_block(X)
        size = _TASK_VALUES / max(entries_per_row(X), self.length)
        first = self.encode_block(X[:1])
        whole = Coded(*(np.empty((n, *a.shape[1:]), a.dtype) for a in first))

        def fill(rows: slice) -> None:
            for out, part in zip(whole, self.encode_block(X[rows]), strict=True):
                out[rows] = part

        run(fill, blocks(n, size), n_jobs, label)
        return whole

    def state(self) -> dict[str, Any]:
        """Return the kind and the fields, as plain data. The kind is under "name"."""
        return {
            "name": self.kind,
            **{f.name: getattr(self, f.name) for f in fields(self)},
        }


def bare(words: Array) -> Coded:
    """Return codes without slack or excess, as sketches and centres have them."""
    return Coded(words, np.zeros(len(words), np.int32), np.zeros(len(words), np.int32))


def some_of(coded: Coded, rows: Array | slice) -> Coded:
    """Return the codes of some of the rows."""
    return Coded(coded.words[rows], coded.slack[rows], coded.excess[rows])
