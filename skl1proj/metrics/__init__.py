"""Exact distances between rows, estimates of them from sketches, and silhouettes."""

from skl1proj.metrics._braycurtis import braycurtis_distances
from skl1proj.metrics._estimates import paired_l1_estimates, pairwise_l1_estimates
from skl1proj.metrics._exact import manhattan_distances
from skl1proj.metrics._gower import gower_distances
from skl1proj.metrics._laplacian import laplacian_kernel
from skl1proj.metrics._silhouette import silhouette_samples, silhouette_score
from skl1proj.metrics._xi import mu, mu_inverse, pairwise_xi_distances, xi, xi_distance

__all__ = [
    "braycurtis_distances",
    "gower_distances",
    "laplacian_kernel",
    "manhattan_distances",
    "mu",
    "mu_inverse",
    "paired_l1_estimates",
    "pairwise_l1_estimates",
    "pairwise_xi_distances",
    "silhouette_samples",
    "silhouette_score",
    "xi",
    "xi_distance",
]
