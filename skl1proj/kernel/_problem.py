"""What the solvers are given, and what they return.

Kernel ridge regression finds f(x) = Σⱼ cⱼ k(x, zⱼ) + b with the least

    Σᵢ wᵢ (yᵢ - f(xᵢ))² + alpha · cᵀ K c,

where K is the kernel matrix of the rows zⱼ. Those are all the training rows, or some of
them, the *landmarks*. The intercept b is not penalised, or is 0.
"""

import hashlib
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from skl1proj._checks.results import refuse_overflow
from skl1proj._parallel import blocks, configured, run
from skl1proj._rows.reading import entries_per_row, sample, take
from skl1proj._typing import KERNEL_TYPES, Array, Data, is_dask
from skl1proj.metrics._laplacian import Laplacian
from skl1proj.metrics._search import BLOCK_NANOSECONDS

_BLOCK_VALUES = 2**20  # the most of the kernel or of the rows in a task: 8 MiB
_BLOCK_WIDTH = 4096  # the most kernel columns in a task, which leaves it 256 rows


@dataclass(frozen=True)
class Problem:
    """Validated rows with their targets and weights."""

    X: Data
    Y: Array  # of shape (n_rows, n_outputs)
    weights: Array
    fit_intercept: bool

    @classmethod
    def in_plain_units(
        cls, X: Data, Y: Array, weights: Array, fit_intercept: bool
    ) -> tuple[Self, "Units"]:
        """Scale weights and targets to about 1, so that their squares are safe."""
        weight = float(weights.max())
        weights = weights / weight
        scale = float(np.abs(Y[weights > 0]).max()) or 1.0
        Y = np.divide(Y, scale, out=np.zeros(Y.shape), where=weights[:, None] > 0)
        mean = np.average(Y, 0, weights) if fit_intercept else np.zeros(Y.shape[1])
        Y -= mean
        return cls(X, Y, weights, fit_intercept), Units(weight, scale, mean)

    def sample(self, count: int, seed: int) -> Array:
        """Draw up to `count` row numbers, in order, among the rows that have weight."""
        weighted = np.flatnonzero(self.weights)
        return weighted[sample(len(weighted), count, seed)]

    def merge_copies(self, rows: Array) -> "Merged":
        """Read some sorted rows with weight, and merge those that are equal.

        One row with the summed weight and the mean target gives the same model.
        """
        first, groups = _group_copies(self.X, rows)
        weights = np.bincount(groups, self.weights[rows])
        shares = self.weights[rows] / weights[groups]
        Y = np.zeros((len(first), self.Y.shape[1]))
        np.add.at(Y, groups, shares[:, None] * self.Y[rows])
        deviations = ((self.Y[rows] - Y[groups]) ** 2).sum(axis=1)
        return Merged(
            replace(self, X=read_rows(self.X, first), Y=Y, weights=weights),
            rows=first,
            counts=np.bincount(groups),
            variances=np.bincount(groups, shares * deviations),
        )


class Units(NamedTuple):
    """The weights were divided by `weight`. The targets are ``y / scale - mean``."""

    weight: float
    scale: float
    mean: Array

    @np.errstate(over="ignore")
    def restore(self, model: "Model") -> tuple[Array, Array]:
        """Return a model's coefficients and intercept for the targets as given."""
        coef = np.multiply(model.coef, self.scale, order="C")
        refuse_overflow(coef, "coefficients", "the values of y are too large")
        return coef, (model.intercept + self.mean) * self.scale


class Merged(NamedTuple):
    """A problem in memory whose rows all differ, and the copies behind each row."""

    problem: Problem
    rows: Array  # the number of the first copy
    counts: Array
    variances: Array  # of the copies' targets, summed over the outputs


def read_rows(X: Data, rows: Array) -> Data:
    """Copy some sorted rows into memory, in the form that is quickest to compare."""
    X = take(X, rows)
    if sp.issparse(X):
        return X
    return np.ascontiguousarray(X, X.dtype if X.dtype in KERNEL_TYPES else float)


def distinct_rows(X: Data, rows: Array) -> tuple[Array, Data]:
    """Drop those of some sorted rows that equal an earlier one, and read the rest."""
    first = _group_copies(X, rows)[0]
    return first, read_rows(X, first)


def _group_copies(X: Data, rows: Array) -> tuple[Array, Array]:
    """Return the first of each group of equal rows, and the group of each row."""
    seen: dict[bytes, int] = {}
    groups = np.empty(len(rows), np.intp)
    # Every read of a Dask array computes its blocks, so that is read once.
    size = len(rows) if is_dask(X) else _BLOCK_VALUES / entries_per_row(X)
    for part in blocks(len(rows), size):
        digests = _digests(take(X, rows[part]))
        groups[part] = [seen.setdefault(digest, len(seen)) for digest in digests]
    return rows[np.unique(groups, return_index=True)[1]], groups


def _digests(X: Data) -> list[bytes]:
    """Hash each of some copied rows. Equal rows, and only those, have equal digests."""
    if not sp.issparse(X):
        return [hashlib.sha256(row.tobytes()).digest() for row in X + 0]  # -0.0 is 0.0
    X = X.copy()
    X.eliminate_zeros()
    parts = (
        np.split(values, X.indptr[1:-1]) for values in (X.indices.astype(int), X.data)
    )
    return [
        hashlib.sha256(columns.tobytes() + values.tobytes()).digest()
        for columns, values in zip(*parts, strict=True)
    ]


class Model(NamedTuple):
    """The function f: its rows zⱼ, coefficients cⱼ and intercept b, for each output."""

    rows: Data
    coef: Array  # of shape (n_rows, n_outputs)
    intercept: Array
    gamma: float

    def predict(self, X: Data, n_jobs: int | None) -> Array:
        """Evaluate f on validated rows, a block at a time."""
        if is_dask(X):
            return self._predict_lazily(X)
        kernel, out = Laplacian(self.gamma), np.empty((X.shape[0], len(self.intercept)))
        parts = blocks(len(self.coef), _BLOCK_WIDTH)
        width = parts[-1].stop - parts[-1].start
        pairs = min(_BLOCK_VALUES, BLOCK_NANOSECONDS / kernel.pair_cost(self.rows))

        def fill(some: slice) -> None:
            out[some] = self.intercept
            for part in parts:
                out[some] += kernel.block(X[some], self.rows[part]) @ self.coef[part]

        height = min(pairs / width, _BLOCK_VALUES / entries_per_row(X))
        run(fill, blocks(len(out), height, n_jobs), n_jobs)
        return out

    def _predict_lazily(self, X: Data) -> Array:
        import dask

        from skl1proj._rows.lazy import partitions

        shared = dask.delayed(self, traverse=False)
        task = dask.delayed(configured(Model.predict), pure=False)
        tasks = [task(shared, block, 1) for _, block in partitions(X)]
        return np.concatenate(dask.compute(*tasks))
