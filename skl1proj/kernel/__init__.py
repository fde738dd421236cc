"""Models with the Laplacian kernel, exp(-gamma * L1 distance)."""

from skl1proj.kernel._classifier import LaplacianKernelRidgeClassifier
from skl1proj.kernel._operator import laplacian_operator
from skl1proj.kernel._ridge import LaplacianKernelRidge
from skl1proj.kernel._sampler import LaplacianSampler

__all__ = [
    "LaplacianKernelRidge",
    "LaplacianKernelRidgeClassifier",
    "LaplacianSampler",
    "laplacian_operator",
]
