"""A plot of how an estimate of a trace settled."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.params import import_extra
from skl1proj.trace._estimator import HutchinsonTrace


class TraceConvergenceDisplay:
    """An estimate of a trace and its confidence band, against the products used.

    Create it with :meth:`from_estimator`. A complex trace shows its real part.

    Parameters
    ----------
    n_matvecs : array-like of shape (n_points,)
        The products behind each estimate.
    trace : array-like of shape (n_points,)
        The estimates.
    radius : array-like of shape (n_points,)
        The half-widths of their intervals.
    exact : float, default=None
        The true trace, to draw as a dashed line.
    name : str, default=None
        The curve's label in the legend.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The estimates.
    fill_between_ : matplotlib.collections.PolyCollection
        The confidence band.
    exact_line_ : matplotlib.lines.Line2D or None
        The true trace.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj.trace import HutchinsonTrace, TraceConvergenceDisplay
    >>> trace = HutchinsonTrace(200, random_state=0).fit(np.cumsum, n=1000)
    >>> display = TraceConvergenceDisplay.from_estimator(trace, exact=1000)
    >>> display.n_matvecs
    array([  6,  12,  25,  50, 100, 200])
    """

    def __init__(
        self,
        *,
        n_matvecs: ArrayLike,
        trace: ArrayLike,
        radius: ArrayLike,
        exact: float | None = None,
        name: str | None = None,
    ) -> None:
        self.n_matvecs = n_matvecs
        self.trace = trace
        self.radius = radius
        self.exact = exact
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: HutchinsonTrace,
        *,
        exact: float | None = None,
        name: str | None = None,
        ax: Any = None,
        **line_kw: Any,
    ) -> Self:
        """Plot the history of a fitted estimator; this takes no further products.

        Parameters
        ----------
        estimator : HutchinsonTrace
            A fitted estimator.
        exact : float, default=None
            The true trace, to draw as a dashed line.
        name : str, default=None
            The curve's label. By default, the estimator's method.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, on a new figure.
        **line_kw : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : TraceConvergenceDisplay
            The plotted values and their artists.
        """
        if not isinstance(estimator, HutchinsonTrace):
            raise ValueError(
                f"estimator must be a fitted HutchinsonTrace; got {estimator!r}."
            )
        check_is_fitted(estimator)
        display = cls(**estimator.history_, exact=exact, name=name or estimator.method)
        return display.plot(ax, **line_kw)

    def plot(self, ax: Any = None, **line_kw: Any) -> Self:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, on a new figure.
        **line_kw : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : TraceConvergenceDisplay
            This display.
        """
        if ax is None:
            _, ax = import_extra("matplotlib.pyplot", "plot").subplots()
        trace, radius = np.asarray(self.trace).real, np.asarray(self.radius)
        style = {"marker": "o", "label": self.name} | line_kw
        (self.line_,) = ax.plot(self.n_matvecs, trace, **style)
        self.fill_between_ = ax.fill_between(
            self.n_matvecs,
            trace - radius,
            trace + radius,
            color=self.line_.get_color(),
            alpha=0.2,
            linewidth=0,
        )
        self.exact_line_ = None
        if self.exact is not None:
            self.exact_line_ = ax.axhline(
                np.real(self.exact), color="black", linestyle="--", label="exact"
            )
        ax.set(xscale="log", xlabel="Products with the operator", ylabel="Trace")
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self
