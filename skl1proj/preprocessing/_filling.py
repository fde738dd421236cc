"""Fill each missing value with its linear prediction from the rest of its row.

The *predictors* are the numeric columns, and an indicator for each common category of
the others. They are modelled as jointly normal. A missing value, or *gap*, is filled
with its conditional mean, given the values that its row has. That is the same as a
linear regression on those values. The mean of an indicator is the chance of its
category. The covariance is estimated despite the gaps by the EM algorithm (Dempster,
Laird and Rubin, 1977).

The model is fixed by `fit`, so a row is filled alike whichever rows come with it. Each
row thus has one point, and the distances between points are a metric.

All of this works on the coordinates of `metrics._columns`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from skl1proj._parallel import blocks
from skl1proj._typing import Array

# `python benchmarks/bench_tables.py filling` shows how accuracy depends on these.
CATEGORIES = 16  # the most indicators of one column
SAMPLE_ROWS = 4000  # the rows from which the covariance is estimated
ITERATIONS = 8  # the steps of the EM algorithm
# Each variance is raised by this times the predictors per row, as in ridge regression,
# so that a small table is not overfitted.
RIDGE = 0.25

# A model's size grows as the square of its predictors, and its time as the cube. So a
# wide table is cut into groups of adjacent columns, with a model for each.
_GROUP_PREDICTORS = 128
_BLOCK_ENTRIES = 2**20  # the most values in a temporary array: 8 MiB
# Fills are rounded to this share of the range. That hides the last digits of the
# linear algebra, which vary with the processor and the number of rows.
_RESOLUTION = 2.0**-24
LEAST_CHANCE = 1e-4  # a smaller one may be nothing but that rounding
_NUMBER = -1  # marks a numeric predictor in `GapModel.categories`
RARE = -1


@dataclass(frozen=True)
class GapModel:
    """The joint normal law of some predictors.

    Each vector has one entry for each predictor. `GowerEncoder` stores these fields by
    name.
    """

    columns: Array  # the column of the coordinates that the predictor comes from
    categories: Array  # the category that it indicates, or `_NUMBER`
    means: Array
    spreads: Array  # the standard deviations
    precision: Array  # the inverse covariance of the standardised predictors

    @classmethod
    def fit(cls, coordinates: Array, columns: Array, categories: Array) -> Self:
        """Estimate the law from a sample of the rows."""
        # A rare column may be absent from the sample, so all rows give its mean.
        means, spreads = np.empty((2, len(columns)))
        for i in range(len(columns)):
            values = _predictors(coordinates[:, columns[i]], categories[i])
            means[i], spreads[i] = np.nanmean(values), np.nanstd(values) or 1
        rows = shuffled_rows(len(coordinates))[:SAMPLE_ROWS]
        sample = _predictors(coordinates[np.ix_(rows, columns)], categories)
        standard = (sample - means) / spreads
        return cls(columns, categories, means, spreads, _estimate_precision(standard))

    def expect(self, coordinates: Array) -> Array:
        """Return the predictors of some rows, with conditional means in their gaps."""
        values = _predictors(coordinates[:, self.columns], self.categories)
        # The law says nothing beyond the range, so a wild value counts as its end.
        standard = (values.clip(0, 1) - self.means) / self.spreads
        for rows, gaps, expected, _ in _conditionals(standard, self.precision):
            values[rows[:, None], gaps] = (
                self.means[gaps] + self.spreads[gaps] * expected
            )
        return values


class Fills(NamedTuple):
    """What fills some gaps: a number's coordinate, or a category's chance, in each."""

    rows: Array
    columns: Array
    categories: Array  # 0 for a number, and `RARE` for all that have no indicator
    values: Array


def fills(models: list[GapModel], coordinates: Array) -> Iterator[Fills]:
    """Yield the fills of all gaps. The chances in one gap add up to 1."""
    incomplete = np.flatnonzero(np.isnan(coordinates).any(axis=1))
    if not (len(incomplete) and models):
        return
    columns = np.concatenate([model.columns for model in models])
    categories = np.concatenate([model.categories for model in models])
    modelled, firsts, owners = np.unique(
        columns, return_index=True, return_inverse=True
    )
    for part in blocks(len(incomplete), _BLOCK_ENTRIES / len(columns)):
        rows = incomplete[part]
        block = coordinates[rows]
        gaps = np.isnan(block[:, modelled])
        values = np.hstack([model.expect(block) for model in models]).clip(0, 1)
        values = np.rint(values / _RESOLUTION) * _RESOLUTION
        totals = np.add.reduceat(values, firsts, axis=1)
        i, p = gaps[:, owners].nonzero()
        shares = values[i, p] / np.maximum(totals[i, owners[p]], 1)
        yield Fills(rows[i], columns[p], np.maximum(categories[p], 0), shares)
        nominal = categories[firsts] != _NUMBER
        i, j = (gaps & nominal & (totals < 1 - LEAST_CHANCE)).nonzero()
        yield Fills(rows[i], modelled[j], np.full(len(i), RARE), 1 - totals[i, j])


def shuffled_rows(n_rows: int) -> Array:
    """Return the rows' numbers in an order that is random, but always the same."""
    # RandomState, because NumPy never changes its stream.
    return np.random.RandomState(0).permutation(n_rows)


def fit_gap_models(coordinates: Array, nominal: Array) -> list[GapModel]:
    """Return models that fill every column. `nominal` is a mask of them."""
    predictors = [
        (j, category)
        for j, column in enumerate(coordinates.T)
        for category in (common_categories(column) if nominal[j] else [_NUMBER])
    ]
    columns, categories = np.array(predictors).T
    return [
        GapModel.fit(coordinates, columns[group], categories[group])
        for group in blocks(len(columns), _GROUP_PREDICTORS)
    ]


def common_categories(column: Array) -> list[int]:
    """Return the coordinates of a column's most common categories."""
    counts = np.bincount(column[~np.isnan(column)].astype(np.intp))
    return np.argsort(-counts, kind="stable")[:CATEGORIES].tolist()


def _predictors(coordinates: Array, categories: Array) -> Array:
    """Turn the coordinates of nominal columns into indicators. Gaps stay gaps."""
    kept = (categories == _NUMBER) | np.isnan(coordinates)
    return np.where(kept, coordinates, coordinates == categories)


def _estimate_precision(standard: Array) -> Array:
    """Run the EM algorithm on rows of mean 0, starting from independent columns."""
    n_rows, width = standard.shape
    precision, filled = np.eye(width), standard.copy()
    ridge = RIDGE * width / n_rows * np.eye(width)
    for _ in range(ITERATIONS if np.isnan(standard).any() else 1):
        # Filled values vary less than true ones, by their conditional covariance.
        unexplained = np.zeros(width * width)
        for rows, gaps, expected, summed in _conditionals(standard, precision):
            filled[rows[:, None], gaps] = expected
            patterns, covariances = summed
            places = width * patterns[:, :, None] + patterns[:, None, :]
            unexplained += np.bincount(places.ravel(), covariances.ravel(), width**2)
        scatter = filled.T @ filled + unexplained.reshape(width, width)
        precision = np.linalg.inv(scatter / n_rows + ridge)
    return precision


def _conditionals(standard: Array, precision: Array) -> Iterator[tuple[Any, ...]]:
    """Yield the conditional law of the gaps, for groups of rows with equally many.

    Each item holds the rows, their gaps' columns, and the gaps' means. Last come the
    distinct patterns of gaps, with their covariances summed over their rows.

    With P the precision, the gaps g of a row x, given its other values o, have the
    covariance ``inv(P[g, g])`` and the mean ``-inv(P[g, g]) @ P[g, o] @ x[o]``.
    """
    missing = np.isnan(standard)
    counts = missing.sum(axis=1)
    products = np.where(missing, 0, standard) @ precision  # P[:, o] @ x[o]
    for count in np.unique(counts[counts > 0]):
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), _BLOCK_ENTRIES / count**2):
            rows = alike[part]
            gaps = missing[rows].nonzero()[1].reshape(len(rows), count)
            keys = gaps.astype(np.uint16).view(f"V{2 * count}").ravel()
            _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
            patterns = gaps[firsts]
            inverses = np.linalg.inv(precision[patterns[:, :, None], patterns[:, None]])
            given = products[rows[:, None], gaps]
            means = -np.einsum("rij,rj->ri", inverses[which], given)
            summed = inverses * np.bincount(which)[:, None, None]
            yield rows, gaps, means, (patterns, summed)
