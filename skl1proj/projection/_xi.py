"""Cauchy sketches in the units that suit Casey's metric.

The usual estimates of a distance from Cauchy sketches break the triangle inequality.
Casey, "Linear Dimension Reduction Approximately Preserving a Function of the 1-Norm",
gives a true metric on them, whose mean grows with the L1 distance. It is noisy on small
distances, so the transformer scales the data up.
"""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.data import check_data, check_non_negative
from skl1proj._checks.params import check_real
from skl1proj._checks.results import refuse_overflow
from skl1proj._rows.center import central_point
from skl1proj._rows.matrix import SeededMatrix
from skl1proj._typing import Array, Data, float_type, is_dask
from skl1proj._updates import reads
from skl1proj.metrics import mu, mu_inverse, xi_distance
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._scale import fit_xi_scale
from skl1proj.projection._cauchy import L1Projection


class XiMetricTransformer(L1Projection):
    """Sketch rows so that a true metric on the sketches follows their L1 distance.

    Pass ``metric="xi"`` to the next step, or `~skl1proj.metrics.xi_distance` to another
    library. That metric is close to an increasing function of the L1 distance, so it
    finds similar neighbours.

    ``transform(X)`` is ``(X - center) @ components_.T``, where the centre is a median
    of some training rows if they lie far from the origin, and else 0. Read more in
    :doc:`/guide/sketches`.

    Parameters
    ----------
    n_components : int, "auto", "certified" or "precomputed", default="auto"
        The sketch size. "auto" and "certified" choose it to keep this promise: with
        probability at least 1 - `delta`, a share 1 - `eta` of the pairs of rows has
        its distance, after `to_l1`, within a factor 1 ± `eps`. "auto" takes a size from
        theory, which covers distances that are 0 or at least ``10 / scale_``.
        "certified" measures this very matrix on the training rows. With
        "precomputed", X holds Cauchy sketches already, and is only scaled.
    eps : float, default=0.2
        The relative error that a pair's L1 distance may have, between 0 and 1.
    eta : float, default=0.05
        The share of pairs that may err by more. 0 covers every pair of training rows.
    delta : float, default=0.05
        The probability that the promise fails.
    scale : float or "auto", default="auto"
        The factor on the data. "auto" puts the distances between near neighbours in a
        sample of rows at about 100, so that results do not depend on the data's units.
    density : float or "auto", default=1.0
        The share of the matrix's entries that are not zero, in (0, 1]. A low one is
        several times as fast, but holds only for pairs of rows whose difference is
        spread over many features. "auto" measures that on sampled training pairs, and
        takes the least density that keeps the promise for rows like them, or else 1.
        That rests on an approximation, not on a proof. `fit` warns if a given density
        is too low. See :ref:`sparse-matrices`.
    dtype : {float32, float64}, default=None
        The type of the sketches. None is float32 for float32 rows, and else float64.
    n_jobs : int, default=None
        The number of threads. It does not apply to dense rows with a `density` above
        0.25, whose matrix product runs on the threads of BLAS.
    random_state : int, RandomState or Generator, default=None
        Fixes the matrix and the sample of rows.

    Attributes
    ----------
    n_components_ : int
        The sketch size.
    components_ : ndarray of shape (n_components, n_features)
        Cauchy entries times `scale_`, built when read, and refused past 2**28 entries.
    scale_ : float
        The factor on the data.
    density_ : float
        The density in use. Each feature has ``ceil(density_ * n_components_)`` entries.
    seed_ : int
        The `random_state` that gives this matrix again.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features,)
        Their names, if X had string column names.

    See Also
    --------
    CauchyRandomProjection : Plain sketches, with six estimates of the distance.
    L1NeighborsTransformer : Searches these sketches with ``metric="xi"``.
    L1NeighborsClassifier : Classifies them.
    KMedians : Clusters them.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from sklearn.pipeline import make_pipeline
    >>> from skl1proj import L1NeighborsClassifier, XiMetricTransformer
    >>> X, y = load_digits(return_X_y=True)
    >>> model = make_pipeline(
    ...     XiMetricTransformer(48, random_state=0),
    ...     L1NeighborsClassifier(metric="xi"),
    ... )
    >>> model.fit(X[100:], y[100:]).score(X[:100], y[:100])
    0.89
    """

    _method = "xi"
    _size_names = ("auto", "certified", "precomputed")

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        eps: float = 0.2,
        eta: float = 0.05,
        delta: float = 0.05,
        scale: float | str = "auto",
        density: float | str = 1.0,
        dtype: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(n_components, eps, eta, delta, dtype, n_jobs, random_state)
        self.scale = scale
        self.density = density

    @property
    def metric(self) -> Any:
        """The metric on the sketches, `~skl1proj.metrics.xi_distance`."""
        return xi_distance

    @reads
    def to_l1(self, rho: Any) -> Any:
        """Convert xi distances between sketches to L1 distances in the data's units.

        Parameters
        ----------
        rho : float or array-like
            Non-negative xi distances.

        Returns
        -------
        float or ndarray
            The estimated L1 distances.
        """
        check_is_fitted(self)
        return _scaled(mu_inverse(rho), 1 / self.scale_)

    @reads
    def from_l1(self, d: Any) -> Any:
        """Convert L1 distances, such as a radius, to the expected xi distances.

        Parameters
        ----------
        d : float or array-like
            Non-negative L1 distances in the data's units.

        Returns
        -------
        float or ndarray
            The xi distances.
        """
        check_is_fitted(self)
        return mu(_scaled(check_non_negative(d, "d"), self.scale_))

    def _keep_settings(self) -> None:
        self._precomputed = self.n_components == "precomputed"

    def _check_params(self) -> None:
        super()._check_params()
        check_real("scale", self.scale, also=["auto"])

    def _check_data(self, X: Any, **options: Any) -> Data:
        if self._precomputed:
            options["ensure_all_finite"] = True
            return check_data(X, self, sparse=False, lazy=True, **options)
        return super()._check_data(X, **options)

    def _fit_data_settings(self, X: Data) -> None:
        if self._precomputed:
            self._center, self.density_ = None, 1.0
        else:
            super()._fit_data_settings(X)
            self._center = central_point(X, self.seed_)
        if self.scale == "auto":
            self.scale_ = fit_xi_scale(X, self.seed_, sketches=self._precomputed)
        else:
            self.scale_ = float(self.scale)

    def _choose_size(self, X: Data, n_samples: int | None) -> int:
        return X.shape[1] if self._precomputed else super()._choose_size(X, n_samples)

    def _warn_unless_smaller(self, X: Data) -> None:
        if not self._precomputed:
            super()._warn_unless_smaller(X)

    def _matrix(self, k: int) -> SeededMatrix:
        if self._precomputed:
            raise AttributeError("With n_components='precomputed' there is no matrix.")
        return self._cauchy_matrix(k, self.scale_)

    def _sketch(self, X: Data, k: int, *, watch: bool = False) -> Data:
        if not self._precomputed:
            return super()._sketch(X, k, watch=watch)
        dtype = self._sketch_type(X)
        if is_dask(X):
            return X.map_blocks(_scaled, self.scale_, dtype, dtype=dtype)
        return _scaled(X, self.scale_, dtype)

    def _estimate(self) -> Estimate:
        return Estimate("xi", unit=1 / self.scale_)


@np.errstate(over="ignore")
def _scaled(values: Array, factor: float, dtype: type | None = None) -> Array:
    product = np.multiply(values, factor, dtype=np.float64)
    product = product.astype(dtype or float_type(values), copy=False)
    return refuse_overflow(product, "results")
