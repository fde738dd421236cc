"""The rows that a query may find: those `among` the user's choice, less the removed."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from skl1proj._typing import Array
from skl1proj.neighbors._indexes.base import Index


def check_rows(rows: Any, n_rows: int, name: str) -> Array:
    """Return a new mask of the training rows, from a mask or from their numbers."""
    given = np.asarray(list(rows) if isinstance(rows, set | frozenset) else rows)
    if given.dtype == bool:
        if given.shape != (n_rows,):
            raise ValueError(
                f"{name} is a mask of shape {given.shape}, but the search has {n_rows} "
                "training rows, counting removed ones. Pass one value for each row, or "
                "the rows' numbers."
            )
        return given.copy()
    if given.ndim > 1 or (given.size and given.dtype.kind not in "iu"):
        raise ValueError(
            f"{name} must be a boolean mask or a flat list of row numbers, without "
            f"gaps; got {given.dtype} values of shape {given.shape}."
        )
    if given.size == n_rows > 2 and np.isin(given, (0, 1)).all():
        raise ValueError(
            f"{name} has a 0 or a 1 for each row, which as row numbers would name only "
            "the first two rows. If it is a mask, convert it with astype(bool)."
        )
    unknown = given[(given < 0) | (given >= n_rows)] if given.size else given
    if len(unknown):
        raise ValueError(
            f"{name} names the row {unknown[0]}, but the training rows are numbered "
            f"from 0 to {n_rows - 1}. Pass their positions in the training data."
        )
    mask = np.zeros(n_rows, bool)
    mask[given.astype(np.intp)] = True
    return mask


class Selection(NamedTuple):
    """A `view` of the index `source`, with what it was made from.

    Making a view takes a pass over the rows, so the estimator keeps the last one.
    """

    source: Index
    removed: Array
    among: Array | None
    view: Index


def select(
    index: Index, removed: Array, among: Any, last: Selection | None
) -> Selection:
    """Return the selection for a query: the `last` one, if nothing has changed."""
    wanted = None if among is None else check_rows(among, index.n_rows, "among")
    same = last is not None and last.source is index and last.removed is removed
    if last and same and _equal(last.among, wanted):
        return last
    allowed = np.ones(index.n_rows, bool) if wanted is None else wanted.copy()
    allowed[removed] = False
    view = index.view(allowed) if allowed.any() else replace(index, allowed=allowed)
    return Selection(index, removed, wanted, view)


def _equal(first: Array | None, second: Array | None) -> bool:
    if first is None or second is None:
        return first is second
    return np.array_equal(first, second)
