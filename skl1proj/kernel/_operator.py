"""Products with the kernel matrix K of some rows, without holding all of it.

K is symmetric, so it is L + Lᵀ, where L is its lower half with half of its diagonal.
L is cut into rectangular *tiles*. Those that fit a budget of memory are kept from the
first product on, and the others are computed anew in each.
"""

from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import DTypeLike
from scipy.sparse.linalg import LinearOperator

from skl1proj._checks.data import check_data
from skl1proj._kernels.jit import frozen
from skl1proj._parallel import in_order, n_threads, progress
from skl1proj._rows.reading import working_bytes
from skl1proj._typing import KERNEL_TYPES, Array, Data
from skl1proj.kernel._kernels.product import PADDING, both_products
from skl1proj.metrics._laplacian import Laplacian, resolve_gamma
from skl1proj.metrics._search import BLOCK_NANOSECONDS

# A tile is narrow, so that the vectors' values for its columns stay in the first cache.
_WIDTH = 256
# And it is tall, so that a task is worth handing to a thread. Its distances take 8 MiB.
_MOST_HEIGHT = 4096
_VECTORS = 32  # multiplied at once by a tile; more would overflow the second cache
_OFFSET_ROWS = 16  # whose mean kernel is the offset


class _Tile(NamedTuple):
    """The place of a tile in K. It may reach into the padding past the last row."""

    top: int
    left: int
    height: int
    width: int


def _padded(n: int) -> int:
    return n + -n % PADDING


def half_bytes(n_rows: int, dtype: DTypeLike) -> int:
    """Return the memory that is enough to keep every tile."""
    n = _padded(n_rows)
    return n * (n + min(n, _WIDTH)) // 2 * np.dtype(dtype).itemsize


class KernelOperator(LinearOperator):
    """K for validated rows, with up to `budget` bytes of tiles kept as `tile_type`.

    The tiles hold K less a typical entry, the *offset*. If K is nearly constant, their
    digits then go to what varies.
    """

    def __init__(
        self,
        X: Data,
        gamma: float,
        tile_type: DTypeLike,
        budget: float,
        n_jobs: int | None,
    ) -> None:
        super().__init__(np.float64, (X.shape[0], X.shape[0]))
        self._X, self._tile_type, self._n_jobs = X, np.dtype(tile_type), n_jobs
        self._kernel = Laplacian(gamma, precise=self._tile_type == np.float64)
        some = X[:: -(-X.shape[0] // _OFFSET_ROWS)]
        self._offset = float(self._kernel.block(some, some).mean())

        n = _padded(X.shape[0])
        height = BLOCK_NANOSECONDS / self._kernel.pair_cost(X) / _WIDTH
        height = _padded(int(np.clip(height, _WIDTH, _MOST_HEIGHT)))
        self._tiles = [
            _Tile(top, left, min(height, n - top), min(_WIDTH, n - left))
            for left in range(0, n, _WIDTH)
            for top in range(left, n, height)
        ]
        ends = np.cumsum([tile.height * tile.width for tile in self._tiles])
        self._ends = ends[ends * self._tile_type.itemsize <= budget]
        # One array for all tiles gets large pages of memory, which are quicker to fill.
        self._store = np.empty(self._ends.max(initial=0), self._tile_type)
        self._is_stored = np.zeros(len(self._ends), bool)

    def _entries(self, number: int) -> Array:
        """Return a tile's entries of L, less the offset."""
        tile = self._tiles[number]
        if number >= len(self._ends):
            return self._compute(tile)
        end, shape = self._ends[number], (tile.height, tile.width)
        stored = self._store[end - tile.height * tile.width : end].reshape(shape)
        if not self._is_stored[number]:  # whole values only: another thread may read
            stored[...] = self._compute(tile)
            self._is_stored[number] = True
        return stored

    def _compute(self, tile: _Tile) -> Array:
        top, left, height, width = tile
        entries = np.zeros((height, width), self._tile_type)
        A, B = self._X[top : top + height], self._X[left : left + width]
        self._kernel.fill(A, B, entries, self._offset)
        if top == left:
            entries[:width] *= np.tri(width) - np.eye(width) / 2
        return entries

    def _tile_products(self, V: Array, number: int) -> tuple[Array, Array]:
        top, left, height, width = self._tiles[number]
        entries = frozen(self._entries(number))
        by_row, by_column = np.empty((len(V), height)), np.zeros((len(V), width))
        for first in range(0, len(V), _VECTORS):
            some = slice(first, first + _VECTORS)
            both_products(entries, V[some], top, left, by_row[some], by_column[some])
        return by_row, by_column

    def multiply_rows(self, vectors: Array, label: str | None = None) -> Array:
        """Return ``vectors @ K``, to the same bits on any number of threads."""
        n = self.shape[0]
        V = np.zeros((len(vectors), _padded(n)))
        V[:, :n] = vectors
        out = np.zeros_like(V)
        task, numbers = partial(self._tile_products, frozen(V)), range(len(self._tiles))
        with closing(in_order(task, numbers, self._n_jobs)) as results:
            shown = progress(results, len(numbers), label)
            for tile, (by_row, by_column) in zip(self._tiles, shown, strict=True):
                out[:, tile.top : tile.top + tile.height] += by_row
                out[:, tile.left : tile.left + tile.width] += by_column
        return out[:, :n] + self._offset * V.sum(axis=1, keepdims=True)

    def _matmat(self, V: Any) -> Array:
        V = np.asarray(V.toarray() if hasattr(V, "toarray") else V)
        if np.iscomplexobj(V):
            return self._matmat(V.real) + 1j * self._matmat(V.imag)
        return self.multiply_rows(V.T).T

    def _adjoint(self) -> Self:
        return self

    _transpose = _adjoint


def laplacian_operator(
    X: Any, *, gamma: float | None = None, n_jobs: int | None = None
) -> LinearOperator:
    """Return the Laplacian kernel of the rows of X, as a symmetric operator.

    It multiplies as ``laplacian_kernel(X)`` does, in float64, but needs no memory for
    the whole matrix. It keeps as much of one half as fits scikit-learn's
    `working_memory`, and computes the rest in each product. So beyond that size,
    multiply many vectors at once. Read more in :doc:`/guide/kernel`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        The rows. They are not copied, so do not change them while the operator is used.
    gamma : float, default=None
        The rate at which the kernel falls with the distance. None means
        ``1 / n_features``.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator of shape (n_samples, n_samples)
        For SciPy's iterative solvers, and for `~skl1proj.HutchinsonTrace`.

    Examples
    --------
    >>> from skl1proj.kernel import laplacian_operator
    >>> K = laplacian_operator([[0, 0], [1, -2], [3, 1]], gamma=0.25)
    >>> (K @ [1, 0, 0]).round(3)
    array([1.   , 0.472, 0.368])
    """
    n_threads(n_jobs)
    X = check_data(X, dtypes=KERNEL_TYPES)
    gamma = resolve_gamma(gamma, X.shape[1])
    return KernelOperator(X, gamma, np.float64, working_bytes(), n_jobs)
