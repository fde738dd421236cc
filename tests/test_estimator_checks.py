import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

from skl1proj import (
    CauchyRandomProjection,
    GowerEncoder,
    L1NeighborsTransformer,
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
        L1NeighborsTransformer(),
        L1NeighborsTransformer(algorithm="sketch"),
    ]
)
def test_estimator_follows_scikit_learn_conventions(estimator, check):
    check(estimator)
