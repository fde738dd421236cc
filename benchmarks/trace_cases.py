"""The operators of the trace benchmarks, each with its exact eigenvalues."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from datasets import fashion_mnist
from scipy.fft import dct, idct
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph

SIZE = 4000


class Case(NamedTuple):
    """An operator and its eigenvalues."""

    A: Any
    eigenvalues: np.ndarray


def spectra(n: int) -> dict[str, np.ndarray]:
    i = np.arange(1.0, n + 1)
    return {
        "flat": np.linspace(1, 3, n),
        "harmonic": 1 / i,
        "polynomial": i**-2,
        "exponential": 0.7**i,
        "step": np.where(i <= 50, 1, 1e-3),
    }


def with_spectrum(spectrum: np.ndarray, distribution: str = "rademacher") -> Case:
    """Return a matrix with this spectrum, whose products are cheap.

    Gaussian probes cannot tell a diagonal matrix from a rotation of it. Signs would be
    exact on one, so for them the eigenvectors are a shuffled cosine basis.
    """
    d = np.random.default_rng(0).permutation(spectrum)

    def matmat(V: np.ndarray) -> np.ndarray:
        if distribution == "gaussian":
            return (d * V.T).T
        return idct(d * dct(V.T, norm="ortho"), norm="ortho").T

    return Case(LinearOperator((len(d),) * 2, matmat, matmat=matmat, dtype=float), d)


def images() -> np.ndarray:
    return fashion_mnist(SIZE, 0, np.float64)[0] / 255


@cache
def gram() -> Case:
    """Return XX' for Fashion-MNIST images X, as a product of two operators."""
    X = images()
    squares = np.linalg.eigvalsh(X.T @ X)
    A = aslinearoperator(X) @ aslinearoperator(X.T)
    return Case(A, np.pad(squares, (SIZE - len(squares), 0)))


@cache
def image_graph() -> sp.csr_array:
    """Return the graph that joins each of those images to its 10 nearest."""
    A = kneighbors_graph(images(), 10)
    return sp.csr_array(A.maximum(A.T))


@cache
def graph() -> Case:
    return Case(image_graph(), np.linalg.eigvalsh(image_graph().toarray()))


def scale_free(n: int) -> sp.csr_array:
    """Return a random graph of mean degree 8, whose degrees follow a power law."""
    weights = np.arange(1.0, n + 1) ** -0.5
    ends = np.random.default_rng(0).choice(n, (2, 4 * n), p=weights / weights.sum())
    A = sp.triu(sp.coo_array((np.ones(4 * n), np.sort(ends, axis=0)), (n, n)), 1)
    return sp.csr_array((A + A.T) > 0).astype(float)


@cache
def kernel() -> Case:
    """Return the RBF kernel, of length scale 1, on normal points in 3 dimensions."""
    K = rbf_kernel(np.random.default_rng(0).normal(size=(SIZE, 3)), gamma=0.5)
    return Case(K, np.linalg.eigvalsh(K))


def grid(side: int, dimensions: int, ridge: float) -> Case:
    """Return the Laplacian of a grid graph, which is singular, plus a ridge."""
    degrees = np.r_[1.0, np.full(side - 2, 2), 1]
    A = line = sp.diags([-1, degrees, -1], [-1, 0, 1], shape=(side, side))
    d = waves = 2 - 2 * np.cos(np.pi * np.arange(side) / side)
    for _ in range(dimensions - 1):
        A, d = sp.kronsum(A, line), np.add.outer(d, waves).ravel()
    return Case(sp.csr_array(A + ridge * sp.eye(len(d))), d + ridge)
