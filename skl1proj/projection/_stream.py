"""Cauchy sketches of rows that arrive as a stream of updates.

A sketch is linear in its row. So a change to one feature adds a multiple of one row of
the matrix to the sketch, and the sketches of two streams add up to that of both.

Indyk, "Stable Distributions, Pseudorandom Generators, Embeddings, and Data Stream
Computation", Journal of the ACM 53 (2006).
"""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skl1proj._base import Stored
from skl1proj._checks.params import (
    MAX_COMPONENTS,
    check_int,
    check_output_size,
    resolve_seed,
)
from skl1proj._checks.results import refuse_overflow
from skl1proj._checks.values import first_rounded, has_large_values, warn_of_integer
from skl1proj._rows.matrix import RandomMatrix
from skl1proj._typing import Array
from skl1proj._updates import turn
from skl1proj.projection._cauchy import CauchyRandomProjection

# The array of sketches grows by this factor, so that adding rows one by one takes
# linear time. A larger factor would copy less often, but leave more memory unused.
_GROWTH = 1.25


class CauchyAccumulator(Stored):
    """Keep Cauchy sketches up to date under (row, feature, change) updates.

    The sketches equal those of `CauchyRandomProjection` with the same size and seed,
    applied to the summed updates. The data itself is never held. Threads and processes
    should each fill an accumulator of their own, and `merge` them.

    Parameters
    ----------
    n_components : int, default=256
        The sketch size; see `~skl1proj.bounds.l1_min_dim`.
    n_rows : int, default=0
        The number of rows to start with. Updates add rows as needed.
    random_state : int, RandomState or Generator, default=None
        Fixes the matrix. Accumulators can be merged only if they share it.

    Attributes
    ----------
    sketches_ : ndarray of shape (n_rows, n_components)
        A copy of the sketches so far, in float64.
    seed_ : int
        The `random_state` that gives this matrix again.

    Examples
    --------
    >>> from skl1proj import CauchyAccumulator
    >>> from skl1proj.metrics import pairwise_l1_estimates
    >>> monday = CauchyAccumulator(2_000, random_state=0)
    >>> tuesday = CauchyAccumulator(2_000, random_state=0)
    >>> _ = monday.update(rows=[0, 1], features=[7, 10**12], changes=[5, 2])
    >>> _ = tuesday.update(rows=0, features=7, changes=-4)
    >>> pairwise_l1_estimates(monday.merge(tuesday).sketches_).round()
    array([[0., 3.],
           [3., 0.]])
    """

    def __init__(
        self, n_components: int = 256, *, n_rows: int = 0, random_state: Any = None
    ) -> None:
        check_int("n_components", n_components, 1, MAX_COMPONENTS)
        check_int("n_rows", n_rows, 0)
        self.n_components = int(n_components)
        self.seed_ = resolve_seed(random_state)
        self._sums = np.zeros((0, self.n_components))  # may have spare rows
        self._n_rows = 0
        self._reserve(int(n_rows))
        self._n_rows = int(n_rows)

    @classmethod
    def from_projection(cls, projection: Any, *, n_rows: int = 0) -> Self:
        """Start an empty accumulator with the matrix of a fitted projection.

        Parameters
        ----------
        projection : CauchyRandomProjection
            A fitted projection with the dense matrix, ``density=1.0``.
        n_rows : int, default=0
            The number of rows to start with.

        Returns
        -------
        CauchyAccumulator
            An accumulator whose sketches are comparable with the projection's.
        """
        if not isinstance(projection, CauchyRandomProjection):
            raise ValueError(
                f"Pass a fitted CauchyRandomProjection; got {projection!r}."
            )
        check_is_fitted(projection)
        if projection.density_ < 1:
            raise ValueError(
                "An accumulator uses the dense matrix, but this projection has "
                f"density_={projection.density_:g}. Fit it with density=1.0."
            )
        return cls(
            projection.n_components_, n_rows=n_rows, random_state=projection.seed_
        )

    @property
    def sketches_(self) -> Array:
        """A copy of the sketches so far."""
        with turn(self):
            return np.array(self._sums[: self._n_rows])

    def update(self, rows: Any, features: Any, changes: Any) -> Self:
        """Add each change to its row and feature. A refused call changes nothing.

        Parameters
        ----------
        rows, features : int or array-like of int
            Non-negative positions. They may repeat.
        changes : float or array-like of float
            The amounts, of either sign. The three arguments are broadcast together.

        Returns
        -------
        self
            This accumulator.
        """
        given = _positions("rows", rows), _positions("features", features)
        changes = np.asarray(changes)
        if changes.dtype.kind not in "biuf" or not np.isfinite(changes).all():
            raise ValueError("changes must be real numbers, without NaN or infinity.")
        try:
            rows, features, changes = map(
                np.ravel, np.broadcast_arrays(*given, changes)
            )
        except ValueError:
            raise ValueError(
                "rows, features and changes must have one length, or be scalars; got "
                f"shapes {given[0].shape}, {given[1].shape} and {changes.shape}."
            ) from None
        if has_large_values(changes) and (at := first_rounded(changes)) is not None:
            warn_of_integer(changes[at], f"Feature {features[at]} of changes")
        if len(rows):
            touched, slots = np.unique(rows, return_inverse=True)
            self._check_size(int(touched[-1]) + 1)
            matrix = RandomMatrix(self.seed_, self.n_components)
            sums = matrix.sketch_entries(slots, features, changes, len(touched))
            self._add(touched, sums)
        return self

    def merge(self, other: "CauchyAccumulator") -> Self:
        """Add the updates that another accumulator has seen to this one.

        Parameters
        ----------
        other : CauchyAccumulator
            An accumulator of the same size and seed. It is left as it is.

        Returns
        -------
        self
            This accumulator.
        """
        if not isinstance(other, CauchyAccumulator):
            raise ValueError(f"Can merge only a CauchyAccumulator; got {type(other)}.")
        if (other.seed_, other.n_components) != (self.seed_, self.n_components):
            raise ValueError(
                f"Cannot merge sketches of different seeds or sizes: {self!r} and "
                f"{other!r}. Give both the same n_components and integer random_state."
            )
        if len(sums := other.sketches_):
            self._add(np.arange(len(sums)), sums)
        return self

    def _check_size(self, n_rows: int) -> None:
        remedy = "Number the rows from 0 without large gaps."
        check_output_size((n_rows, self.n_components), np.float64, remedy)

    def _reserve(self, n_rows: int) -> None:
        """Make room for this many rows, in an array that may be written to."""
        if n_rows <= len(self._sums) and self._sums.flags.writeable:
            return
        self._check_size(n_rows)
        capacity = max(n_rows, int(self._n_rows * _GROWTH))
        grown = np.zeros((capacity, self.n_components))
        grown[: self._n_rows] = self._sums[: self._n_rows]
        self._sums = grown

    @np.errstate(over="ignore", invalid="ignore")
    def _add(self, rows: Array, sums: Array) -> None:
        """Add to some sorted rows, whole or not at all.

        A draft would copy every row, so this changes them in place and can undo that.
        """
        with turn(self):
            n_rows = max(self._n_rows, int(rows[-1]) + 1)
            self._reserve(n_rows)
            before = self._sums[rows], self._n_rows
            after = refuse_overflow(before[0] + sums, "sketches"), n_rows
            try:
                self._sums[rows], self._n_rows = after
            except BaseException:
                self._sums[rows], self._n_rows = before
                raise

    def __getstate__(self) -> dict[str, Any]:
        with turn(self):  # a copy, since an update may come before it is written out
            return super().__getstate__() | {"_sums": self.sketches_}

    def __repr__(self) -> str:
        return (
            f"CauchyAccumulator({self.n_components}, n_rows={self._n_rows}, "
            f"random_state={self.seed_})"
        )


def _positions(name: str, values: Any) -> Array:
    array = np.asarray(values)
    if array.size and not (
        array.dtype.kind in "iu" and array.min() >= 0 and int(array.max()) < 2**63
    ):
        raise ValueError(f"{name} must be integers from 0 to 2**63 - 1; got {array!r}.")
    return array.astype(np.int64)
