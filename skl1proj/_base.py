"""The base of every estimator: it stamps pickles with a format version."""

from typing import Any, Self

from sklearn.base import BaseEstimator

from skl1proj._updates import writes

FORMAT_VERSION = 5
"""Raise this when fitted attributes change, and migrate in `_migrate`."""


class Stored:
    """An object whose pickles state their format, and which refuses a newer one."""

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_skl1proj_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_skl1proj_format", None)
        if version not in range(1, FORMAT_VERSION + 1):
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, but this "
                f"skl1proj reads formats up to {FORMAT_VERSION}. Upgrade skl1proj to "
                "open it."
            )
        if version < FORMAT_VERSION:
            self._migrate(state, version)
        vars(self).update(state)

    def _migrate(self, state: dict[str, Any], version: int) -> None:
        """Bring a state of an older format up to date, in place. It may be unfitted."""


class StoredEstimator(Stored, BaseEstimator):
    """A scikit-learn estimator with versioned pickles."""

    @writes
    def set_params(self, **params: Any) -> Self:
        """Set parameters as scikit-learn does, once any running update has ended.

        Parameters
        ----------
        **params : dict
            The parameters' names and values.

        Returns
        -------
        self
            The estimator.
        """
        return super().set_params(**params)

    def _forget(self) -> None:
        """Drop the results of an earlier fit, since the new one may set fewer."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
