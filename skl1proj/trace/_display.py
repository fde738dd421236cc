"""A plot of how an estimate of a trace settled."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skl1proj._checks.params import check_option, import_extra
from skl1proj._typing import Array
from skl1proj.trace._estimator import HutchinsonTrace, is_list

_MOST_PANELS = 4  # a longer list of functions is usually one family, in one unit


class TraceConvergenceDisplay:
    """An estimate of a trace and its confidence band, against the products used.

    Create it with :meth:`from_estimator`. A complex trace shows its real part. Several
    shifts give a curve for each, or one curve against the shift. Up to four functions
    get a panel each, unless you pass `ax`.

    Parameters
    ----------
    n_matvecs : array-like of shape (n_points,)
        The products behind each estimate.
    trace : array-like of shape (n_points, ...)
        The estimates, with an axis for `functions` and then one for `shift`, if given.
    radius : array-like of the same shape
        The half-widths of their intervals.
    exact : float or array-like, default=None
        The true trace, in the shape of ``trace_``, to draw as a dashed line.
    name : str, default=None
        The curve's label in the legend.
    shift : array-like of shape (n_shifts,), default=None
        The shifts, if there are several.
    functions : list of str, default=None
        The names of the functions, if there are several.
    low, high : array-like of the shape of `trace`, default=None
        The ends of the intervals, if they are not at `radius` from the estimates.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The estimates. With several curves, this and the next two are lists.
    fill_between_ : matplotlib.collections.PolyCollection
        The confidence band.
    exact_line_ : matplotlib.lines.Line2D or None
        The true trace.
    ax_ : matplotlib.axes.Axes
        The axes drawn on; of several panels, the first.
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

    functions: Sequence[str] | None = None  # older pickles lack these
    low: ArrayLike | None = None
    high: ArrayLike | None = None

    def __init__(
        self,
        *,
        n_matvecs: ArrayLike,
        trace: ArrayLike,
        radius: ArrayLike,
        exact: ArrayLike | None = None,
        name: str | None = None,
        shift: ArrayLike | None = None,
        functions: Sequence[str] | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
    ) -> None:
        self.n_matvecs = n_matvecs
        self.trace = trace
        self.radius = radius
        self.exact = exact
        self.name = name
        self.shift = shift
        self.functions = functions
        self.low = low
        self.high = high

    @classmethod
    def from_estimator(
        cls,
        estimator: HutchinsonTrace,
        *,
        exact: ArrayLike | None = None,
        name: str | None = None,
        ax: Any = None,
        against: str = "n_matvecs",
        **line_kw: Any,
    ) -> Self:
        """Plot the history of a fitted estimator; this takes no further products.

        Parameters
        ----------
        estimator : HutchinsonTrace
            A fitted estimator.
        exact : float or array-like, default=None
            The true trace, in the shape of ``trace_``, to draw as a dashed line.
        name : str, default=None
            The curve's label. By default, the method that was used.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, on a new figure.
        against : {"n_matvecs", "shift"}, default="n_matvecs"
            The x axis. "shift" shows the final estimate at each of an array of shifts.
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
        shift = np.asarray(estimator.shift, float) if np.ndim(estimator.shift) else None
        listed: Any = estimator.function if is_list(estimator.function) else []
        functions = [
            f"function[{i}]" if callable(f) else f for i, f in enumerate(listed)
        ]
        display = cls(
            **estimator.history_,
            exact=exact,
            name=name or estimator.method_,
            shift=shift,
            functions=functions or None,
        )
        return display.plot(ax, against=against, **line_kw)

    def plot(
        self, ax: Any = None, *, against: str = "n_matvecs", **line_kw: Any
    ) -> Self:
        """Draw the stored values.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, on a new figure.
        against : {"n_matvecs", "shift"}, default="n_matvecs"
            The x axis. "shift" shows the final estimate at each of an array of shifts.
        **line_kw : dict
            Passed to matplotlib's ``plot``.

        Returns
        -------
        display : TraceConvergenceDisplay
            This display.
        """
        check_option("against", against, ["n_matvecs", "shift"])
        if against == "shift" and self.shift is None:
            raise ValueError(
                "against='shift' needs an estimator with an array of shifts."
            )
        functions = [] if self.functions is None else list(self.functions)
        axes = [ax] if ax is not None else _panels(functions)
        trace, radius = np.real(self.trace), np.asarray(self.radius)
        low = trace - radius if self.low is None else np.real(self.low)
        high = trace + radius if self.high is None else np.real(self.high)
        values = np.array([trace, low, high])
        exact = None if self.exact is None else np.real(np.ravel(self.exact))
        if against == "shift":  # a curve for each function, from the last estimates
            order = np.argsort(np.asarray(self.shift))
            x, labels = np.asarray(self.shift)[order], functions
            curves = values[:, -1].reshape(3, -1, len(x))[..., order].swapaxes(0, 1)
            if exact is not None:
                exact = exact.reshape(-1, len(x))[:, order]
            ranks = np.arange(len(labels))
        else:  # a curve for each output
            x = np.asarray(self.n_matvecs)
            curves = values.reshape(3, len(x), -1).transpose(2, 0, 1)
            labels, ranks = _outputs(functions, self.shift)

        styles = _styles(labels, ranks) if labels else [{"label": self.name}]
        drawn = [
            _draw(
                axes[i * len(axes) // len(curves)],
                x,
                curve,
                {"marker": "o"} | style | line_kw,
            )
            for i, (curve, style) in enumerate(zip(curves, styles, strict=True))
        ]
        lines, bands = map(list, zip(*drawn, strict=True))
        self.line_: Any = lines if labels else lines[0]
        self.fill_between_: Any = bands if labels else bands[0]
        self.exact_line_: Any = None
        if exact is not None:
            truths = [
                _draw_truth(axes[i * len(axes) // len(exact)], x, y)
                for i, y in enumerate(exact)
            ]
            truths[0].set_label("exact")
            self.exact_line_ = truths if labels else truths[0]

        label = "Shift" if against == "shift" else "Products with the operator"
        for panel in axes:
            panel.set(xlabel=label, ylabel="Trace")
            if x.min() > 0:
                _use_plain_log_scale(panel)
            if panel.get_legend_handles_labels()[0]:
                panel.legend()
        self.ax_, self.figure_ = axes[0], axes[0].figure
        return self


def _panels(functions: list[str]) -> list[Any]:
    """Make a figure with a panel for each function, as their units differ."""
    pyplot, count = import_extra("matplotlib.pyplot", "plot"), len(functions)
    if not 1 < count <= _MOST_PANELS:
        return [pyplot.subplots()[1]]
    _, axes = pyplot.subplots(1, count, figsize=(4.5 * count, 4), layout="constrained")
    return list(axes)


def _draw(ax: Any, x: Array, curve: Array, style: dict[str, Any]) -> tuple[Any, Any]:
    """Draw estimates and their band. An open interval is a bar of the axes' height."""
    trace, low, high = curve
    (line,) = ax.plot(x, trace, **style)
    color, closed = line.get_color(), np.isfinite(high - low)
    low, high = np.where(closed, [low, high], trace)
    band = ax.fill_between(x, low, high, closed, color=color, alpha=0.2, linewidth=0)
    if len(x) == 1 and closed.all():  # a band of no width would not show
        ax.vlines(x, low, high, color=color, alpha=0.4, linewidth=6)
    if not closed.all():
        height = ax.get_xaxis_transform()
        ax.vlines(
            x[~closed], 0, 1, color=color, alpha=0.2, linewidth=6, transform=height
        )
    return line, band


def _draw_truth(ax: Any, x: Array, y: Array) -> Any:
    dashed = {"color": "black", "linestyle": "--"}
    return ax.plot(x, y, **dashed)[0] if y.ndim else ax.axhline(y, **dashed)


def _outputs(functions: list[str], shift: ArrayLike | None) -> tuple[list[str], Array]:
    """Return a label for each of several outputs, and its place on the colour scale."""
    if shift is None:
        return functions, np.arange(len(functions))
    shifts = np.asarray(shift)
    prefixes = [f"{name}, " for name in functions] or [""]
    labels = [f"{prefix}shift {s:.3g}" for prefix in prefixes for s in shifts]
    firsts = len(shifts) * np.arange(len(prefixes))
    return labels, np.add.outer(firsts, shifts.argsort().argsort()).ravel()


def _styles(labels: list[str], ranks: Array) -> list[dict[str, Any]]:
    """Colour several curves by rank, and label at most six of them."""
    colors = import_extra("matplotlib", "plot").colormaps["viridis"]
    last = max(len(labels) - 1, 1)
    labelled = np.linspace(0, last, 6).round()
    return [
        {
            "color": colors(0.85 * rank / last),
            "label": label if rank in labelled else None,
        }
        for label, rank in zip(labels, ranks, strict=True)
    ]


def _use_plain_log_scale(ax: Any) -> None:
    """Make the x axis logarithmic, with ticks such as 200 and 500."""
    ticker = import_extra("matplotlib.ticker", "plot")
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high < 1000 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:,g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
