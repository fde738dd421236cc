"""Stable random projections, for any Lp distance with 0 < p <= 2.

A weighted sum of independent p-stable numbers is p-stable, and its scale is the Lp norm
of the weights. Cauchy numbers are the case p = 1, and Gaussian ones the case p = 2.

Indyk, "Stable Distributions, Pseudorandom Generators, Embeddings, and Data Stream
Computation", Journal of the ACM 53 (2006).
"""

import math
from typing import Any

import numpy as np

from skl1proj._checks.params import MAX_COMPONENTS, check_int, check_option, check_real
from skl1proj._checks.values import warn_user
from skl1proj._rows.matrix import RandomMatrix
from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Data
from skl1proj.metrics._scale import fit_xi_scale
from skl1proj.metrics._stable import StableEstimate
from skl1proj.projection._base import BaseProjection


class StableRandomProjection(BaseProjection):
    """Sketch rows by a matrix of p-stable entries, to estimate their Lp distances.

    The distance is ``sum(abs(x - y) ** p) ** (1 / p)``. The entries have the
    characteristic function ``exp(-abs(t) ** p)``, so p = 1 gives the matrix of
    `CauchyRandomProjection`. Read more in :doc:`/guide/sketches`.

    Parameters
    ----------
    n_components : int, default=256
        The sketch size k, which must exceed 1 / p. The estimate's relative variance
        is about π² (1 + 2 / p²) / (12 k).
    p : float, default=1.0
        The exponent, with 0 < p <= 2. A distance is lost to rounding unless it is well
        above the rows' own Lp norm times the machine epsilon. That norm grows fast as
        p falls, so use float64 below 1.
    method : {"geometric_mean", "xi"}, default="geometric_mean"
        The estimate. The geometric mean is unbiased. "xi", for 1 <= p < 2, inverts
        the mean of Casey's metric. For p > 1 its accuracy is his *conjecture*, which
        simulations support.
    eps : float, default=0.2
        The tolerance of `score`. It does not change the projection.
    dtype : {float32, float64}, default=None
        The type of the sketches. None is float32 for float32 rows, and else float64.
    n_jobs : int, default=None
        The number of threads. It does not apply to the matrix product of dense rows,
        which runs on the threads of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the matrix. An integer gives the same matrix in every release.

    Attributes
    ----------
    n_components_ : int
        The sketch size.
    components_ : ndarray of shape (n_components, n_features)
        The matrix, built when read, and refused past 2**28 entries.
    scale_ : float
        The factor that "xi" applies to the sketches, and else 1. The metric is
        `~skl1proj.metrics.xi_distance` on ``scale_ * transform(X)``.
    seed_ : int
        The `random_state` that gives this matrix again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj import StableRandomProjection
    >>> X = np.outer([0, 0.04], np.ones(1_000))  # 4 apart for p = 1.5
    >>> projection = StableRandomProjection(p=1.5, random_state=0)
    >>> projection.pairwise_distances(projection.fit_transform(X)).round()
    array([[0., 4.],
           [4., 0.]])
    """

    _method: str

    def __init__(
        self,
        n_components: int = 256,
        *,
        p: float = 1.0,
        method: str = "geometric_mean",
        eps: float = 0.2,
        dtype: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_components = n_components
        self.p = p
        self.method = method
        self.eps = eps
        self.dtype = dtype
        self.n_jobs = n_jobs
        self.random_state = random_state

    def _check_params(self) -> None:
        check_int("n_components", self.n_components, 1, MAX_COMPONENTS)
        check_real("p", self.p, 0, 2, brackets="(]")
        check_real("eps", self.eps, 0, 1)
        check_option("method", self.method, ["geometric_mean", "xi"])
        if self.method == "xi" and not 1 <= self.p < 2:
            raise ValueError(
                f"method='xi' needs 1 <= p < 2; got p={self.p}. Use 'geometric_mean'."
            )

    def _keep_settings(self) -> None:
        self._norm, self._method = float(self.p), self.method
        self._least_size = int(1 / self.p) + 1

    def _fit_data_settings(self, X: Data) -> None:
        xi = self._method == "xi"
        self.scale_ = fit_xi_scale(X, self.seed_, p=self._norm) if xi else 1.0
        # A row of n like entries has n ** (1 / p) times the norm of one entry. If that
        # factor has more digits than the type, a change in one entry is rounded away.
        digits = np.finfo(self._dtype).precision
        if self.p < 1 and math.log10(entries_per_row(X)) / self.p > digits:
            warn_user(
                f"With p={self.p:g}, rounding to {self._dtype} hides the difference "
                "between rows that differ in few of their features, and their distance "
                "comes out too large. Use a larger p, or float64 in place of float32.",
                RuntimeWarning,
            )

    def _choose_size(self, X: Data, n_samples: int | None) -> int:
        return int(self.n_components)

    def _matrix(self, k: int) -> RandomMatrix:
        return RandomMatrix(self.seed_, k, "stable", self._norm)

    def _estimate(self) -> StableEstimate:
        return StableEstimate(self._method, self.scale_, p=self._norm)
