"""A plot of a spectral density."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skl1proj._checks.params import import_extra
from skl1proj.trace._density import spectral_density


class SpectralDensityDisplay:
    """A spectral density, in a band of two standard errors on each side.

    Create it with :meth:`from_operator`, or from the result of
    :func:`spectral_density` as in the example.

    Parameters
    ----------
    points, density, stderr : array-like of shape (n_points,)
        As :func:`spectral_density` returns them.
    name : str, default=None
        The curve's label in the legend.

    Attributes
    ----------
    line_ : matplotlib.lines.Line2D
        The density.
    fill_between_ : matplotlib.collections.PolyCollection
        The band.
    ax_ : matplotlib.axes.Axes
        The axes drawn on.
    figure_ : matplotlib.figure.Figure
        Their figure.

    Examples
    --------
    >>> import numpy as np
    >>> from skl1proj.trace import SpectralDensityDisplay, spectral_density
    >>> result = spectral_density(np.diag([1.0, 2.0, 2.0]))
    >>> SpectralDensityDisplay(*result).plot().ax_.get_xlabel()
    'Eigenvalue'
    """

    def __init__(
        self,
        points: ArrayLike,
        density: ArrayLike,
        stderr: ArrayLike,
        *,
        name: str | None = None,
    ) -> None:
        self.points = points
        self.density = density
        self.stderr = stderr
        self.name = name

    @classmethod
    def from_operator(
        cls, A: Any, *, name: str | None = None, ax: Any = None, **options: Any
    ) -> Self:
        """Estimate the spectral density of an operator, and plot it.

        Parameters
        ----------
        A : array-like, sparse matrix, Dask array, LinearOperator or callable
            A symmetric or Hermitian operator.
        name : str, default=None
            The curve's label.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. By default, on a new figure.
        **options : dict
            Passed to :func:`spectral_density`.

        Returns
        -------
        display : SpectralDensityDisplay
            The plotted values and their artists.
        """
        import_extra("matplotlib", "plot")  # fail before the products, and not after
        return cls(*spectral_density(A, **options), name=name).plot(ax)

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
        display : SpectralDensityDisplay
            This display.
        """
        if ax is None:
            _, ax = import_extra("matplotlib.pyplot", "plot").subplots()
        order = np.argsort(self.points)
        x, density, stderr = np.array([self.points, self.density, self.stderr])[
            :, order
        ]
        (self.line_,) = ax.plot(x, density, **{"label": self.name} | line_kw)
        self.fill_between_ = ax.fill_between(
            x,
            np.maximum(density - 2 * stderr, 0),
            density + 2 * stderr,
            color=self.line_.get_color(),
            alpha=0.3,
            linewidth=0,
        )
        ax.set(xlabel="Eigenvalue", ylabel="Density")
        if ax.get_legend_handles_labels()[0]:
            ax.legend()
        self.ax_, self.figure_ = ax, ax.figure
        return self
