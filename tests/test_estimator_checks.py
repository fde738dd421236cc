import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl1proj import (
    CauchyRandomProjection,
    GowerEncoder,
    GowerImputer,
    L1NeighborsTransformer,
    LaplacianKernelRidge,
    LaplacianKernelRidgeClassifier,
    LaplacianSampler,
    StableRandomProjection,
    SubGaussianBulkJL,
    XiMetricTransformer,
)


@pytest.mark.filterwarnings("ignore::skl1proj.neighbors.LowRecallWarning")
@pytest.mark.filterwarnings("ignore:The sampled rows are all equal")
@parametrize_with_checks(
    [
        CauchyRandomProjection(),
        XiMetricTransformer(),
        XiMetricTransformer("precomputed"),
        SubGaussianBulkJL(),
        StableRandomProjection(p=1.5),
        GowerEncoder(),
        GowerEncoder(clip=False),
        GowerImputer(),
        L1NeighborsTransformer(),
        L1NeighborsTransformer(algorithm="sketch"),
        LaplacianSampler(50),
        LaplacianKernelRidge(tol=1e-10),  # the checks compare to about 1e-7
        LaplacianKernelRidge(n_components=100),
        LaplacianKernelRidgeClassifier(tol=1e-10),
    ]
)
def test_estimator_follows_scikit_learn_conventions(estimator, check):
    check(estimator)
