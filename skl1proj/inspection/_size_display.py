"""Plot the preserved share, or the recall of neighbours, against the sketch size."""

from typing import Any, Self

import numpy as np

from skl1proj._checks.params import MAX_COMPONENTS, check_int, check_real, import_extra
from skl1proj.inspection._neighbors import recall_at_sizes
from skl1proj.inspection._pairs import (
    SAMPLED_PAIRS,
    choose_pairs,
    count_preserved,
    projection_input,
)

# The default sizes end at the fitted one. The error falls as 1 / √k, so they start
# where it is nearly six times as large. They are then about 15% apart.
_SIZE_RANGE = 32
_N_SIZES = 25


class SketchSizeDisplay:
    """The share of pairs preserved at each sketch size, measured and predicted.

    Each point is the score that the projection would have at that size, with the same
    seed and density, or else its `neighbor_recall`. Create it with `from_estimator`.

    Parameters
    ----------
    n_components : ndarray of shape (n_sizes,)
        The sizes.
    measured : ndarray of shape (n_sizes,)
        The preserved share at each, or the recall.
    predicted : ndarray of shape (n_sizes,), default=None
        The share that `skl1proj.bounds` predicts, as a mean over random matrices.
        Where only a bound is known, as for xi, the true mean lies above it. For a
        `density` below 1, this is the prediction for the dense matrix.
    eps : float
        The tolerance.
    target : float, default=None
        A share to mark.
    n_neighbors : int, default=None
        If given, `measured` is the recall of so many neighbours, and `eps` is unused.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes.
    figure_ : matplotlib Figure
        Their figure.
    line_, predicted_line_ : matplotlib Line2D
        The curves. The second is None if there is no prediction.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skl1proj import SubGaussianBulkJL
    >>> from skl1proj.inspection import SketchSizeDisplay
    >>> X = load_digits().data
    >>> projection = SubGaussianBulkJL(48, random_state=0).fit(X)
    >>> sizes = [50, 200]
    >>> display = SketchSizeDisplay.from_estimator(projection, X, n_components=sizes)
    >>> display.predicted.round(2)
    array([0.69, 0.96])
    """

    n_neighbors: int | None = None  # for a display that was stored without it

    def __init__(
        self,
        *,
        n_components: Any,
        measured: Any,
        predicted: Any = None,
        eps: float,
        target: float | None = None,
        n_neighbors: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.measured = measured
        self.predicted = predicted
        self.eps = eps
        self.target = target
        self.n_neighbors = n_neighbors

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_components: Any = None,
        eps: float | None = None,
        n_neighbors: int | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Measure a projection's matrix at several sizes, and plot the result.

        Parameters
        ----------
        estimator : estimator
            A fitted projection, or a pipeline with one.
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            At least two rows of data.
        n_components : sequence of int, default=None
            The sizes, which may exceed the fitted one. None means 25 sizes, from a 32nd
            of the fitted one up to the whole.
        eps : float, default=None
            The tolerance. None means the projection's own.
        n_neighbors : int, default=None
            If given, plot `neighbor_recall` for so many neighbours, in place of the
            share of pairs. No law predicts it.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **style : dict
            Passed to `matplotlib.axes.Axes.plot` for the measured curve.

        Returns
        -------
        SketchSizeDisplay
            The display.
        """
        projection, X = projection_input(estimator, X)
        eps = projection.eps if eps is None else eps
        check_real("eps", eps, 0, 1)
        sketcher = projection.__sketcher__()
        least, most = sketcher.least_size, projection.n_components_
        if n_components is None:
            smallest = max(least, most / _SIZE_RANGE)
            n_components = np.geomspace(smallest, most, _N_SIZES).round().astype(int)
        sizes = np.unique(n_components)
        for k in sizes.tolist() or [n_components]:  # an empty list is refused too
            check_int("n_components", k, least, MAX_COMPONENTS)
        if n_neighbors is not None:
            kept = recall_at_sizes(projection, X, sizes.tolist(), n_neighbors)
            display = cls(
                n_components=sizes, measured=kept, eps=eps, n_neighbors=n_neighbors
            )
            return display.plot(ax, **style)
        pairs = choose_pairs(X.shape[0], SAMPLED_PAIRS, projection.seed_)
        failures = [sketcher.failure_probability(k, eps) for k in sizes.tolist()]
        display = cls(
            n_components=sizes,
            measured=count_preserved(projection, X, pairs, sizes, eps) / len(pairs),
            predicted=None if None in failures else 1 - np.array(failures),
            eps=eps,
            target=1 - projection.eta if hasattr(projection, "eta") else None,
        )
        return display.plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **style : dict
            Passed to `matplotlib.axes.Axes.plot` for the measured curve.

        Returns
        -------
        SketchSizeDisplay
            This display.
        """
        if ax is None:
            ax = import_extra("matplotlib.pyplot", "plot").subplots()[1]
        self.ax_, self.figure_ = ax, ax.figure
        style = {"marker": ".", "label": "measured", **style}
        (self.line_,) = ax.plot(self.n_components, self.measured, **style)
        self.predicted_line_ = None
        if self.predicted is not None:
            (self.predicted_line_,) = ax.plot(
                self.n_components, self.predicted, "--", label="predicted"
            )
        if self.target is not None:
            ax.axhline(self.target, color="grey", linestyle=":", label="1 − eta")
        ax.set(xscale="log", xlabel="Sketch size (n_components)")
        if self.n_neighbors is None:
            ax.set_ylabel(f"Share of pairs within 1 ± {self.eps:g}")
        else:
            ax.set_ylabel(f"Share of the {self.n_neighbors} nearest rows kept")
        ax.legend(loc="lower right")
        return self
