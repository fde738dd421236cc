"""Warn when rows lie so far from the origin that their sketches are mostly rounding.

A component of a sketch is about as large as its row's norm, and its rounding error is
in proportion to that. The difference of two sketches is only as large as the distance
between their rows. So a distance that is tiny beside the norms is lost.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.values import column_label, warn_of_rounding
from skl1proj._rows.matrix import Center, subtract
from skl1proj._rows.reading import used_columns
from skl1proj._typing import Array, Data, float_type

# The check runs in every `transform`, so it looks at just this many rows, and at this
# many components of their sketches. An offset that matters shows in most of them.
_ROWS = 16
_COMPONENTS = 8

# A distance counts as lost below this many machine epsilons times the rows' norm. At
# that limit, rounding moves its estimate by a few percent.
_LEAST_GAP = 256

# Sketches only show the norms and distances roughly, so the quick look at them is wide:
# it suspects rounding if this share of their gaps is within this many times the limit.
_SUSPECT_SHARE = 0.25
_SUSPECT_GAP = 8 * _LEAST_GAP


@dataclass(frozen=True)
class RoundingCheck:
    """A check of sketches in `dtype` that keep the Lp distance, on a few rows."""

    dtype: type
    p: float
    center: Center | None
    names: Any

    def on_sketches(self, X: Data, sketches: Array) -> None:
        """Check the rows only if their sketches look alike, which is quick to see."""
        if len(sketches) < 2:
            return
        some = np.sort(sketches[_evenly_spaced(len(sketches)), :_COMPONENTS], axis=0)
        limits = np.abs(some[1:]) * (_SUSPECT_GAP * np.finfo(self.dtype).eps)
        n_close = np.count_nonzero(some[1:] - limits <= some[:-1])
        if n_close >= _SUSPECT_SHARE * limits.size:
            self.on_rows(X)

    @np.errstate(all="ignore")
    def on_rows(self, X: Data, sketches: Array | None = None) -> None:
        """Warn if half of the sampled rows lose their distance to a similar row.

        It ignores `sketches`, so that it can stand in for `on_sketches`.
        """
        if X.shape[0] < 2:
            return
        columns, rows = self._centered(X[_evenly_spaced(X.shape[0])])
        sums = rows.sum(axis=1)
        order = sums.argsort()  # rows with one offset come together
        # A shortcut that clears most data. For p >= 1, two rows whose sums differ by
        # more than `limit` are far enough apart.
        least = _LEAST_GAP * float(np.finfo(self.dtype).eps)
        limit = least * rows.shape[1] * max(float(rows.max()), -float(rows.min()))
        if self.p >= 1 and 2 * (np.diff(sums[order]) > limit).sum() >= len(rows):
            return
        rows = rows[order]
        peaks = np.abs(rows[1:]).max(axis=1, keepdims=True, initial=0)
        sizes = (np.abs(rows[1:]) / peaks) ** self.p
        gaps = ((np.abs(rows[1:] - rows[:-1]) / peaks) ** self.p).sum(axis=1)
        lost = (gaps > 0) & (gaps < least**self.p * sizes.sum(axis=1))
        if lost.any() and 2 * lost.sum() >= np.count_nonzero(gaps > 0):
            self._warn(columns, sizes[lost].sum(axis=0), rows[1:][lost])

    def _centered(self, rows: Data) -> tuple[Array | range, Array]:
        """Return the columns in use, and the rows on them, less the centre."""
        if sp.issparse(rows):
            columns, rows = used_columns(subtract(rows, self.center))
            return columns, rows.toarray()
        if self.center is None or len(self.center[0]) == 0:
            return range(rows.shape[1]), rows.astype(float_type(rows), copy=False)
        rows = rows.astype(np.float64)
        rows[:, self.center[0]] -= self.center[1]
        return range(rows.shape[1]), rows

    def _warn(self, columns: Array | range, shares: Array, rows: Array) -> None:
        worst = int(shares.argmax())
        label = column_label(int(columns[worst]), self.names)
        others = " and others like it" if 2 * shares[worst] < shares.sum() else ""
        remedy = "Subtract a typical value from such columns, or drop them"
        if self.dtype == np.float32:
            remedy += ", or use float64 for X and for the sketches"
        warn_of_rounding(
            f"Rounding to {np.dtype(self.dtype)} sketches blurs the distances between "
            f"rows: column {label} of X{others} holds values as large as "
            f"{np.abs(rows[:, worst]).max():.2g}, far beyond the differences between "
            f"rows. {remedy}."
        )


def _evenly_spaced(n_rows: int) -> slice:
    return slice(None, None, -(-n_rows // _ROWS))
