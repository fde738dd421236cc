"""Fill the gaps of one column from its *donors*: the nearest rows that have a value.

The donors are nearest in Gower's distance on the other columns, which are weighted by
how much they tell about this one. A linear regression measures that. A category is then
the donors' mode. A number is their median or, if that does better on known values, the
regression's prediction plus the median of the donors' residuals.

All of this works on the encoder's features, and on the coordinates of
`metrics._columns`.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

from skl1proj._typing import Array, Data
from skl1proj.neighbors import L1NeighborsTransformer
from skl1proj.preprocessing._filling import (
    RIDGE,
    SAMPLE_ROWS,
    common_categories,
    shuffled_rows,
)

_PREDICTORS = 64  # the most features in a regression, so that a wide table stays quick
_TRIED_ROWS = 500  # the known values on which the two rules for numbers compete
DENSE_FEATURES = 512  # up to which sparse rows are searched faster as dense ones


class Encoded(NamedTuple):
    """The training rows, as the encoder gives them."""

    rows: Data  # the features, in which gaps are filled by the encoder's own rule
    coordinates: Array  # in which gaps are NaN
    owners: Array  # for each feature, the column of the coordinates that it comes from
    nominal: Array  # a mask of those columns
    weights: Array  # the user's, for each of them


class _Regression(NamedTuple):
    """A ridge regression on the features that correlate most with some targets."""

    slopes: Array  # of the first target, for every feature
    leverages: Array  # for each row, the share of its own value in its prediction
    relevance: Array  # for each feature, how much a difference in it should count


@dataclass(frozen=True)
class Donors:
    """A search among the rows that have a value in one column."""

    search: L1NeighborsTransformer | None  # None if no other column varies
    features: Array  # those that the search compares
    scales: Array  # of those features
    slopes: Array  # of the scaled features; zeros, unless the regression is used
    residuals: Array  # the donors' coordinates, less what the slopes predict
    nominal: bool
    typical: float  # the median or the mode

    @classmethod
    def fit(cls, table: Encoded, column: int, search: L1NeighborsTransformer) -> Self:
        """Index the rows that have a value, with a copy of an unfitted `search`."""
        # Ties go to the first row, which in a sorted table would bias the donors.
        known = shuffled_rows(len(table.coordinates))
        known = known[~np.isnan(table.coordinates[known, column])]
        values, nominal = table.coordinates[known, column], table.nominal[column]
        common = common_categories(values) if nominal else []
        typical = common[0] if nominal else np.median(values)

        sampled = values[:SAMPLE_ROWS, None]
        targets = (sampled == common).astype(float) if nominal else sampled
        regression = _regress(table, known[:SAMPLE_ROWS], targets, column)
        features = np.flatnonzero(regression.relevance)
        scales, slopes = regression.relevance[features], np.zeros(len(features))
        if not len(features):
            return cls(None, features, scales, slopes, values, nominal, typical)

        rows = _scaled(table.rows, known, features, scales)
        count = min(search.n_neighbors or 1, len(known))
        search = clone(search).set_params(n_neighbors=count).fit(rows)
        if not nominal:
            linear = regression.slopes[features] / scales
            residuals = values - _products(rows, linear)
            donors = _other_rows(search, rows[:_TRIED_ROWS], min(count + 1, len(known)))
            if _regression_helps(donors, values, residuals, regression.leverages):
                slopes, values = linear, residuals
        return cls(search, features, scales, slopes, values, nominal, typical)

    def predict(self, encoded: Data, which: Array) -> Array:
        """Return this column's coordinates for some of the `encoded` rows."""
        if self.search is None or not len(which):
            return np.full(len(which), self.typical)
        rows = _scaled(encoded, which, self.features, self.scales)
        donated = self.residuals[self.search.kneighbors(rows, return_distance=False)]
        if self.nominal:
            return _modes(donated)
        return (_products(rows, self.slopes) + np.median(donated, axis=1)).clip(0, 1)


def _regress(table: Encoded, rows: Array, targets: Array, column: int) -> _Regression:
    """Regress the `targets` of some rows on their features outside `column`."""
    sample, targets = table.rows[rows].astype(float), targets - targets.mean(axis=0)
    moments = StandardScaler(with_mean=False).fit(sample)
    spreads, owners = moments.scale_, table.owners
    correlations = np.linalg.norm(sample.T @ targets, axis=1) / spreads
    usable = np.flatnonzero((owners != column) & (spreads < 1))  # 1 marks a constant
    best = usable[np.argsort(-correlations[usable], kind="stable")[:_PREDICTORS]]

    chosen = sample[:, best].toarray() if sp.issparse(sample) else sample[:, best]
    standard = (chosen - moments.mean_[best]) / spreads[best]
    penalty = RIDGE * len(best) * np.eye(len(best))
    covariance = standard.T @ standard
    inverse = np.linalg.inv(covariance + penalty)
    coefficients = inverse @ (standard.T @ targets)
    tried = standard[:_TRIED_ROWS]
    leverages = ((tried @ inverse) * tried).sum(axis=1) + 1 / len(rows)

    # A column's effect is the spread of its part of the prediction. An effect need not
    # be linear. So each column is granted what chance would give it, and the square
    # root keeps the weak ones in play.
    within = covariance * (owners[best, None] == owners[best])
    parts = (coefficients * (within @ coefficients)).sum(axis=1)
    columns, places = np.unique(owners[best], return_inverse=True)
    effects = np.sqrt(np.bincount(places, parts).clip(0) + targets.var(axis=0).sum())
    sizes = np.sqrt(np.bincount(owners, moments.var_))[columns]
    relevance = np.zeros(len(table.weights))
    relevance[columns] = table.weights[columns] * np.sqrt(effects) / sizes
    slopes = np.zeros(len(owners))
    slopes[best] = coefficients[:, 0] / spreads[best]
    return _Regression(slopes, leverages, relevance[owners])


def _other_rows(search: L1NeighborsTransformer, rows: Data, count: int) -> Array:
    """Find `count` neighbours of the first training rows, and drop each row itself."""
    found = search.kneighbors(rows, count, return_distance=False)
    others = found != np.arange(len(found))[:, None]
    others[others.all(axis=1), -1] = False  # copies of the row have crowded it out
    return found[others].reshape(len(found), -1)


def _regression_helps(
    donors: Array, values: Array, residuals: Array, leverages: Array
) -> bool:
    """Predict the first rows' values by both rules, each row without its own value."""
    tried = len(donors)
    plain = values[:tried] - np.median(values[donors], axis=1)
    centred = residuals - residuals[:SAMPLE_ROWS].mean()
    left_out = centred[:tried] / (1 - leverages)
    linear = left_out - np.median(centred[donors], axis=1)
    return bool(np.abs(linear).mean() < np.abs(plain).mean())


def _scaled(encoded: Data, which: Array, features: Array, scales: Array) -> Data:
    """Return some rows as the search sees them."""
    scales = scales.astype(encoded.dtype)
    if not sp.issparse(encoded):
        return encoded.take(which, axis=0).take(features, axis=1) * scales
    rows = sp.csr_array(encoded[which][:, features].multiply(scales))
    return rows if len(features) > DENSE_FEATURES else rows.toarray()


def _products(rows: Data, slopes: Array) -> Array:
    """Multiply without BLAS, whose rounding of a row depends on the other rows."""
    return rows @ slopes if sp.issparse(rows) else np.einsum("ij,j->i", rows, slopes)


def _modes(donated: Array) -> Array:
    """Return each row's most common value. Of several, it is the nearest donor's."""
    votes = sum(donated == donor[:, None] for donor in donated.T)
    return donated[np.arange(len(donated)), np.argmax(votes, axis=1)]
