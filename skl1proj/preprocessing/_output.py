"""Know which container `set_output` has asked for, which scikit-learn keeps private."""

from typing import Self

from sklearn import get_config
from sklearn.base import TransformerMixin

from skl1proj._base import StoredEstimator


class TableTransformer(TransformerMixin, StoredEstimator):
    """A transformer that prepares its result for the container it will be put in."""

    _chosen_container: str | None = None

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that `transform` returns. A frame is always dense.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            The container. None changes nothing.

        Returns
        -------
        self
            The estimator.
        """
        if transform is not None:
            self._chosen_container = transform
        return super().set_output(transform=transform)

    def _container(self) -> str:
        return self._chosen_container or get_config()["transform_output"]

    def __sklearn_clone__(self) -> Self:
        return super().__sklearn_clone__().set_output(transform=self._chosen_container)
