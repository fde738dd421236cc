"""Turn coordinates into features whose L1 distance is Gower's, and back.

Take a column whose share of the weights is w. If it holds numbers, it becomes one
feature that runs from 0 to w. If it holds categories, it becomes a feature for each,
which is w / 2 in that category's rows and 0 elsewhere. Two different categories then
differ in two features, by w in all. A missing category has w / 2 times the chance of
each, so it differs from a known one by w times the chance of a mismatch.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.params import check_output_size
from skl1proj._parallel import blocks
from skl1proj._typing import Array, Data
from skl1proj.metrics._exact import Manhattan
from skl1proj.metrics._search import nearest
from skl1proj.preprocessing._filling import LEAST_CHANCE, RARE, GapModel, fills

_BLOCK_VALUES = 2**16  # encoded at a time, so that their indices stay in the cache


@dataclass(frozen=True)
class Layout:
    """The features of the columns that are not ignored."""

    starts: Array  # where each column's features start, and then where the last end
    nominal: Array  # a mask of the columns
    weights: Array
    gap_models: list[GapModel]
    # The coordinates of some training rows. An encoder from before format 5 has None,
    # and keeps its rules: a missing category is 0 in all its features, and a tie
    # between categories comes back as a missing value.
    sample: Array | None

    def encode(self, coordinates: Array, sparse: bool, dtype: type = float) -> Data:
        """Fill the gaps, and turn the coordinates into features."""
        shape = len(coordinates), int(self.starts[-1])
        if not sparse:
            check_output_size(shape, dtype, "Transform fewer rows at a time.")
            dense: Array = np.zeros(shape, dtype)
            for rows, features, values in self._entries(coordinates):
                dense[rows, features] = values
            return dense
        entries = zip(*self._entries(coordinates), strict=True)
        rows, features, values = map(np.concatenate, entries)
        matrix = sp.csr_matrix((values, (rows, features)), shape, dtype)
        matrix.eliminate_zeros()
        return matrix

    def _entries(self, coordinates: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows, features and values: for what is known, and then for the gaps."""
        starts, nominal = self.starts, self.nominal
        scales = self.weights / np.where(nominal, 2, 1)
        for part in blocks(len(coordinates), _BLOCK_VALUES / len(nominal)):
            block = coordinates[part]
            rows, columns = (~np.isnan(block)).nonzero()
            known, is_category = block[rows, columns], nominal[columns]
            features = starts[columns] + np.where(is_category, known, 0).astype(np.intp)
            values = scales[columns] * np.where(is_category, 1, known)
            yield part.start + rows, features, values
        for rows, columns, categories, values in fills(self.gap_models, coordinates):
            # Rare categories share the feature of the unseen ones, so gaps stay sparse.
            first, last = starts[columns], starts[columns + 1] - 1
            features = np.where(categories == RARE, last, first + categories)
            if self.sample is None:
                values = np.where(nominal[columns], 0, values)
            yield rows, features, scales[columns] * values

    def decode(self, rows: Data) -> Array:
        """Turn rows, or the centres of clusters of them, into coordinates."""
        firsts = rows[:, self.starts[:-1]]
        coordinates = (firsts.toarray() if sp.issparse(rows) else firsts) / self.weights
        undecided = np.zeros(coordinates.shape, bool)
        for i in np.flatnonzero(self.nominal):
            features = sp.csr_matrix(rows[:, self.starts[i] : self.starts[i + 1]])
            shares = features.astype(float) / (self.weights[i] / 2)
            if self.sample is None:
                first, last = _largest(shares), _largest(shares[:, ::-1])
                tied = first + last != shares.shape[1] - 1
                coordinates[:, i] = np.where(tied, np.nan, first)
                continue
            unseen = shares[:, -1].toarray().ravel() > 1 - LEAST_CHANCE
            coordinates[:, i] = np.where(unseen, np.nan, _largest(shares[:, :-1]))
            # The shares of a row, a gap or a mean add up to 1, but not a median's.
            partial = np.ravel(shares.sum(axis=1)) < 1 - 2 * LEAST_CHANCE
            undecided[:, i] = partial & (shares.max(axis=1).toarray().ravel() <= 0.5)
        if self.sample is not None and undecided.any():
            return np.where(undecided, self._modes(self.sample, rows), coordinates)
        return coordinates

    def _modes(self, sample: Array, centers: Data) -> Array:
        """Return the most common categories of the sampled rows nearest each centre.

        A cluster's median is 0 in every category without a majority, so it cannot tell.
        """
        members = self.encode(sample, sp.issparse(centers))
        members = sp.csr_array(members) if sp.issparse(members) else members
        labels = nearest(Manhattan(), members, centers.astype(float), 1)[1][:, 0]
        modes = np.zeros((centers.shape[0], sample.shape[1]))
        for i in np.flatnonzero(self.nominal):
            known = ~np.isnan(sample[:, i])
            places = labels[known], sample[known, i].astype(np.intp)
            shape = len(modes), self.starts[i + 1] - self.starts[i]
            counts = sp.csr_matrix((np.ones(known.sum()), places), shape)
            overall = counts.sum(axis=0).argmax()  # for a centre that has no rows
            modes[:, i] = np.where(counts.getnnz(axis=1), _largest(counts), overall)
        return modes


def _largest(matrix: sp.csr_matrix) -> Array:
    """Return the column of each row's first largest value."""
    return np.ravel(matrix.argmax(axis=1))
