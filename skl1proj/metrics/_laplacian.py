"""The Laplacian kernel, exp(-gamma * L1 distance)."""

from typing import Any

import numpy as np

from skl1proj._checks.data import check_pair
from skl1proj._checks.params import check_real
from skl1proj._kernels.jit import frozen
from skl1proj._typing import KERNEL_TYPES, Array, Data, float_type
from skl1proj.metrics._distance import Distance
from skl1proj.metrics._exact import Manhattan, PreciseManhattan
from skl1proj.metrics._kernels.exponential import decay
from skl1proj.metrics._search import pairwise


class Laplacian(Distance):
    """The kernel, in the form that `pairwise` takes.

    Unless it is `precise`, float32 rows are compared in float32, at twice the speed.
    """

    def __init__(self, gamma: float, *, precise: bool = True) -> None:
        self.gamma = float(gamma)
        self._manhattan = PreciseManhattan() if precise else Manhattan()

    def block(self, A: Data, B: Data) -> Array:
        out = np.empty((A.shape[0], B.shape[0]))
        self.fill(A, B, out)
        return out

    def fill(self, A: Data, B: Data, out: Array, offset: float = 0.0) -> None:
        """Put the kernel less `offset` in the top left of the contiguous `out`."""
        decay(frozen(self._manhattan.block(A, B)), self.gamma, offset, out)

    def pair_cost(self, B: Data) -> float:
        return self._manhattan.pair_cost(B)

    def block_rows(self, B: Data) -> int:
        return self._manhattan.block_rows(B)


def resolve_gamma(gamma: Any, n_features: int) -> float:
    """Check a function's `gamma`, where None means what it does in scikit-learn."""
    check_real("gamma", gamma, brackets="[)", also=[None])
    return 1 / n_features if gamma is None else float(gamma)


def laplacian_kernel(
    X: Any, Y: Any = None, *, gamma: float | None = None, n_jobs: int | None = None
) -> Array:
    """Compute ``exp(-gamma * |x - y|_1)`` between the rows of X and of Y.

    It is a faster `sklearn.metrics.pairwise.laplacian_kernel`, for estimators that take
    ``kernel="precomputed"``. Read more in :doc:`/guide/kernel`.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples_X, n_features)
        The first rows. uint8 data is read as it is, and does not wrap around.
    Y : {array-like, sparse matrix} of shape (n_samples_Y, n_features), default=None
        The second rows. None means X.
    gamma : float, default=None
        The rate at which the kernel falls with the distance. None means
        ``1 / n_features``, which suits only columns that vary by about 1.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.

    Returns
    -------
    ndarray of shape (n_samples_X, n_samples_Y)
        The kernel: computed in float32 if both inputs are float32, and else in float64.

    Examples
    --------
    >>> from skl1proj.metrics import laplacian_kernel
    >>> laplacian_kernel([[0, 0], [1, -2]], [[3, 1]], gamma=0.25).round(3)
    array([[0.368],
           [0.287]])
    """
    X, Y = check_pair(X, Y, names="XY", dtypes=KERNEL_TYPES, shift=True)
    dtype = float_type(X, Y)
    kernel = Laplacian(resolve_gamma(gamma, X.shape[1]), precise=dtype == np.float64)
    return pairwise(kernel, X, Y, dtype, n_jobs)
