"""Kernel density estimates whose kernel is a piecewise polynomial."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from skl1proj._checks.params import check_option, check_real
from skl1proj._kernels.density import window_sums
from skl1proj._typing import Array
from skl1proj.densities._vectors import MAX_MAGNITUDE, check_breakpoints, check_vector

_LEAST_SPACINGS = 2**10  # in a bandwidth; fewer would round the kernel out of shape


class _Kernel(NamedTuple):
    knots: tuple[int, ...]
    polynomials: tuple[tuple[float, ...], ...]  # between the knots, by rising power
    variance: float


_KERNELS = {
    "tophat": _Kernel((-1, 1), ((0.5,),), 1 / 3),
    "linear": _Kernel((-1, 0, 1), ((1, 1), (1, -1)), 1 / 6),
    "epanechnikov": _Kernel((-1, 1), ((0.75, 0, -0.75),), 1 / 5),
}


def from_samples(
    x: Any, *, kernel: str = "linear", bandwidth: float | str = "scott"
) -> PPoly:
    """Turn samples into their kernel density estimate, with no approximation.

    Parameters
    ----------
    x : array-like of shape (n_samples,) or (n_samples, 1)
        The samples.
    kernel : {"tophat", "linear", "epanechnikov"}, default="linear"
        The kernel, of degree 0, 1 or 2. Each distinct sample adds two breakpoints, or
        three with "linear". For a Gaussian kernel, see `from_mixture`.
    bandwidth : float or "scott", default="scott"
        The half-width of the kernel, as in scikit-learn's ``KernelDensity``. "scott"
        gives the kernel a standard deviation of ``n_samples ** -0.2`` times that of
        the samples, as SciPy's ``gaussian_kde`` does.

    Returns
    -------
    scipy.interpolate.PPoly
        The density. It counts as zero outside its breakpoints, where calling it gives
        NaN.

    Examples
    --------
    >>> from skl1proj.densities import from_samples
    >>> density = from_samples([0, 3], kernel="linear", bandwidth=2)
    >>> density.x
    array([-2.,  0.,  1.,  2.,  3.,  5.])
    >>> density([0.0, 1.5])
    array([0.25 , 0.125])
    """
    check_option("kernel", kernel, _KERNELS)
    check_real("bandwidth", bandwidth, 0, MAX_MAGNITUDE, also=["scott"])
    x = np.sort(check_vector(x, "x"))
    shape = _KERNELS[kernel]
    h = _resolve_bandwidth(x, bandwidth, shape.variance)
    knots = [x + knot * h for knot in shape.knots]
    edges = check_breakpoints(np.unique(np.concatenate(knots)), "x ± bandwidth")

    # With s = (edge - sample) / h, expand the kernel at s + t / h in powers of t.
    passed = [np.searchsorted(knot, edges[:-1], side="right") for knot in knots]
    coefs = np.zeros((len(shape.polynomials[0]), len(edges) - 1))
    for i, polynomial in enumerate(shape.polynomials):
        sums = window_sums(x, edges[:-1], passed[i + 1], passed[i], h)
        for n, weight in enumerate(polynomial):
            for j in range(n + 1):
                coefs[j] += weight * math.comb(n, j) * sums[:, n - j]
    coefs /= len(x) * h ** np.arange(1.0, len(coefs) + 1)[:, None]
    return PPoly(coefs[::-1], edges, extrapolate=False)


def _resolve_bandwidth(x: Array, bandwidth: float | str, variance: float) -> float:
    if isinstance(bandwidth, str):
        if x[0] == x[-1]:
            raise ValueError(
                f"bandwidth='scott' needs samples that differ; all equal {x[0]:g}. "
                "Pass a number as the bandwidth."
            )
        check_breakpoints(x, "x")
        bandwidth = x.std(ddof=1) * len(x) ** -0.2 / math.sqrt(variance)
    reach = max(-x[0], x[-1])
    least = max(_LEAST_SPACINGS * np.spacing(reach), 1 / MAX_MAGNITUDE)
    if float(bandwidth) < least:
        raise ValueError(
            f"A bandwidth of {bandwidth:g} is lost in rounding beside samples as large "
            f"as {reach:g}. Use at least {least:.2g}, or centre and rescale them."
        )
    return float(bandwidth)
