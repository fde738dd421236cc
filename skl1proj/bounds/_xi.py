"""Casey's function xi, its mean mu under the Cauchy law, and the inverse of mu.

The source is Casey, "Linear Dimension Reduction Approximately Preserving a Function of
the 1-Norm". His metric rho is the mean of xi over the absolute differences of two
sketches. Its expectation is mu(d) for rows at distance d, so mu_inverse(rho) estimates
the distance.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def xi(a: ArrayLike) -> NDArray[np.float64]:
    """Return ln(1 + sqrt(a)) + ln(1 + a) / 2, for a >= 0 (Casey, section 1)."""
    a = np.asarray(a, dtype=np.float64)
    return np.log1p(np.sqrt(a)) + 0.5 * np.log1p(a)


def mu(d: ArrayLike) -> NDArray[np.float64]:
    """Return the mean of xi(|x|) for x ~ Cauchy(0, d).

    Casey's Lemma A.1.1 simplifies to ln(1 + sqrt(2 d) + d).
    """
    d = np.asarray(d, dtype=np.float64)
    return np.log1p(np.sqrt(2.0) * np.sqrt(d) + d)


def mu_inverse(rho: ArrayLike) -> NDArray[np.float64]:
    """Return the d with mu(d) = rho; infinity if that d exceeds the float range."""
    with np.errstate(over="ignore", invalid="ignore"):
        m = np.expm1(np.asarray(rho, dtype=np.float64))
        # sqrt(d) solves a quadratic; this form of its root does not cancel.
        root = m / (np.sqrt(0.5) + np.sqrt(0.5 + m))
        return np.where(np.isinf(m), m, root) ** 2
