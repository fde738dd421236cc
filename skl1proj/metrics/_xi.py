"""Casey's metric on Cauchy sketches, and its relation to the L1 distance.

The *xi metric* between two sketches, which the paper calls rho, is the mean of the
concave function `xi` over the absolute differences of their components. Its expected
value is `mu` of the rows' L1 distance. `mu` is increasing, so the metric ranks
neighbours nearly as the L1 distance does, and `mu_inverse` estimates that distance.

Casey, "Linear Dimension Reduction Approximately Preserving a Function of the 1-Norm".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import typeof

from skl1proj._checks.data import check_non_negative, check_pair, check_values
from skl1proj._checks.results import refuse_overflow
from skl1proj._kernels.jit import kernel
from skl1proj._typing import FLOATS, Array, float_type
from skl1proj.bounds import _xi
from skl1proj.metrics._estimates import Estimate
from skl1proj.metrics._kernels.estimates import rho_of_pair
from skl1proj.metrics._search import pairwise


@dataclass(frozen=True)
class Rho(Estimate):
    """The xi metric itself, not converted to L1."""

    method: str = "xi"

    def finish(self, values: Array, width: int) -> Array:
        return values


def _elementwise(function: Callable[[Array], Array], name: str, values: Any) -> Any:
    x = check_non_negative(values, name)
    with np.errstate(over="ignore"):
        result = np.asarray(function(x.astype(np.float64, copy=False)), x.dtype)
    return refuse_overflow(result, "results")[()]


def xi(a: Any) -> Any:
    """Compute ln(1 + √a) + ½ ln(1 + a), the term that the xi metric averages.

    Parameters
    ----------
    a : float or array-like
        Non-negative values.

    Returns
    -------
    float or ndarray
        The function's values, in the shape of `a`.

    Examples
    --------
    >>> from skl1proj.metrics import xi
    >>> xi([0, 1]).round(4)
    array([0.    , 1.0397])
    """
    return _elementwise(_xi.xi, "a", a)


def mu(d: Any) -> Any:
    """Compute ln(1 + √(2d) + d), the mean xi distance of rows at L1 distance d.

    Parameters
    ----------
    d : float or array-like
        Non-negative L1 distances.

    Returns
    -------
    float or ndarray
        The expected xi distances, in the shape of `d`.

    Examples
    --------
    >>> from skl1proj.metrics import mu
    >>> mu([0, 2]).round(4)
    array([0.    , 1.6094])
    """
    return _elementwise(_xi.mu, "d", d)


def mu_inverse(rho: Any) -> Any:
    """Convert xi distances to estimates of L1 distances, by inverting `mu`.

    Parameters
    ----------
    rho : float or array-like
        Non-negative xi distances.

    Returns
    -------
    float or ndarray
        The L1 distances, in the shape of `rho`.

    Examples
    --------
    >>> from skl1proj.metrics import mu, mu_inverse
    >>> mu_inverse(mu([0.5, 40])).round(9)
    array([ 0.5, 40. ])
    """
    return _elementwise(_xi.mu_inverse, "rho", rho)


@kernel
def _compiled_xi_distance(u: Array, v: Array) -> float:
    if len(u) != len(v) or len(u) == 0:
        raise ValueError("u and v must be non-empty sketches of the same length.")
    distance = rho_of_pair(u, v, 1.0)
    if not np.isfinite(distance):
        raise ValueError("u or v contains NaN or infinity. Pass finite sketches.")
    return distance


def _vector(values: Any, name: str) -> Array:
    if type(values) is np.ndarray and values.ndim == 1 and values.dtype in FLOATS:
        return values
    values = check_values(values, name)
    if values.ndim != 1 and values.shape[:-1] != (1,):
        raise ValueError(
            f"{name} must be one sketch; got shape {values.shape}. For many, use "
            "pairwise_xi_distances."
        )
    return values.ravel()


def xi_distance(u: Any, v: Any) -> float:
    """Compute the xi metric between two sketches: the mean of ``xi(abs(u - v))``.

    Pass this as `metric` to scikit-learn, SciPy, UMAP or pynndescent. It is a true
    metric [1]_, so trees may use it. For many pairs, `pairwise_xi_distances`, or
    ``metric="xi"`` in this package's estimators, is far faster than a callable.

    Parameters
    ----------
    u, v : array-like of shape (n_components,)
        Rows from `~skl1proj.XiMetricTransformer`.

    Returns
    -------
    float
        The distance.

    References
    ----------
    .. [1] M. P. Casey, "Linear Dimension Reduction Approximately Preserving a Function
       of the 1-Norm".

    Examples
    --------
    >>> from skl1proj.metrics import xi_distance
    >>> round(xi_distance([0, 2], [1, 2]), 4)
    0.5199
    """
    return _compiled_xi_distance(_vector(u, "u"), _vector(v, "v"))


# With this attribute, compiled code such as UMAP's calls the kernel directly.
# `xi_distance` itself stays a plain function, so a pickle stores only its name. A numba
# function would be stored as bytecode, which another version of Python cannot run.
xi_distance._numba_type_ = typeof(_compiled_xi_distance)  # type: ignore[attr-defined]


def pairwise_xi_distances(A: Any, B: Any = None, *, n_jobs: int | None = None) -> Array:
    """Compute `xi_distance` between all rows of A and of B.

    Parameters
    ----------
    A : array-like of shape (n_samples_A, n_components)
        Sketches from `~skl1proj.XiMetricTransformer`.
    B : array-like of shape (n_samples_B, n_components), default=None
        Sketches from the same transformer. None means A.
    n_jobs : int, default=None
        The number of threads. None means 1, and -1 all cores.

    Returns
    -------
    ndarray of shape (n_samples_A, n_samples_B)
        The distances: float32 if both inputs are, and else float64.

    Examples
    --------
    >>> from skl1proj.metrics import pairwise_xi_distances
    >>> pairwise_xi_distances([[0, 2], [1, 2]]).round(4)
    array([[0.    , 0.5199],
           [0.5199, 0.    ]])
    """
    A, B = check_pair(A, B, names="AB", sparse=False)
    return pairwise(Rho(), A, B, float_type(A, B), n_jobs)
