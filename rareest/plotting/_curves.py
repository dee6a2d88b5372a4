"""Tails, densities and return times."""

from typing import Any, ClassVar, Self

import numpy as np

from rareest._typing import Array
from rareest.plotting._base import THIN_BLACK, Display, legend, named, next_style, quantity_of
from rareest.results import Curve

N_REFERENCE_POINTS = 200  # at which a known function is drawn
N_MARKERS = 20  # on a curve, roughly


class _CurveDisplay(Display):
    """Curves with their bands, and crosses for the points that are not reliable."""

    _ylabels: tuple[str, str]  # for a score, and for a limit state
    _is_upright: ClassVar[bool] = False  # the score is on the vertical axis
    lines_: list[Any]
    bands_: list[Any]
    untrusted_: list[Any]

    def __init__(self, curves: Any, *, name: Any = None, reference: Any = None) -> None:
        self.curves: dict[str, Curve] = named(curves, name)
        self.reference = reference

    @property
    def _is_margin(self) -> bool:
        return all(curve.is_margin for curve in self.curves.values())

    def plot(self, ax: Any = None, **line_options: Any) -> Self:
        """Draw it.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default those of a new figure.
        **line_options
            For each curve's ``Axes.plot``.

        Returns
        -------
        display
            It keeps what was drawn.
        """
        ax = self._axes(ax)
        self.lines_ = []
        self.bands_ = []
        self.untrusted_ = []
        for name, curve in self.curves.items():
            self._draw(ax, name, curve, line_options)
        self.line_ = self.lines_[0]
        self.band_ = self.bands_[0]
        self.reference_line_ = None if self.reference is None else self._draw_reference(ax)
        self._frame(ax)
        legend(ax)
        return self

    def _draw_reference(self, ax: Any) -> Any:
        if callable(self.reference):
            x = np.concatenate([curve.x for curve in self.curves.values()])
            if len(x):
                x = np.linspace(x.min(), x.max(), N_REFERENCE_POINTS)
            y = self.reference(x)
        else:
            x, y = self.reference
        (line,) = ax.plot(*self._placed(x, y), label="reference", **THIN_BLACK)
        return line

    def _placed(self, scores: Array, values: Array) -> tuple[Array, Array]:
        """In the order of the axes, and for a limit state in its own sign."""
        scores = np.negative(scores) if self._is_margin else scores
        return (values, scores) if self._is_upright else (scores, values)

    def _draw(self, ax: Any, name: str, curve: Curve, options: dict[str, Any]) -> None:
        trusted = curve.reliable & (curve.value > 0)
        doubtful = ~curve.reliable & (curve.value > 0) & (curve.value < np.inf)

        def only(values: Array) -> Array:
            return np.where(trusted, values, np.nan)

        markers = {"markersize": 3, "markevery": max(len(curve.x) // N_MARKERS, 1)}
        own = next_style(ax, "curve") | markers
        (line,) = ax.plot(*self._placed(curve.x, only(curve.value)), gid="curve", label=name, **own)
        line.set(**options)
        colour = line.get_color()
        fill = ax.fill_betweenx if self._is_upright else ax.fill_between
        band = fill(
            -curve.x if self._is_margin else curve.x,
            only(curve.low),
            only(curve.high),
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
        (crosses,) = ax.plot(
            *self._placed(curve.x[doubtful], curve.value[doubtful]),
            "x",
            color=colour,
            markersize=4,
            alpha=0.6,
        )
        if doubtful.any():
            ax.plot([], [], "x", color="grey", markersize=4, label="not reliable")
        self.lines_.append(line)
        self.bands_.append(band)
        self.untrusted_.append(crosses)

    def _frame(self, ax: Any) -> None:
        xlabel = "limit state g (failure at 0 and below)" if self._is_margin else "score"
        ax.set(xlabel=xlabel, ylabel=self._ylabels[self._is_margin], yscale="log")

        # An untrusted point can be absurdly low. It should not squeeze the rest out of sight.
        lines = [line for line in ax.lines if line.get_gid() == "curve"]
        trusted = np.concatenate([np.asarray(line.get_ydata(), float) for line in lines])
        if (trusted > 0).any():
            ax.autoscale(axis="y")
            low, high = ax.get_ylim()
            floor = np.nanmin(trusted) / 1000
            ceiling = max(np.nanmax(trusted), 1) * 10
            ax.set_ylim(max(low, floor), min(high, ceiling))


class TailDisplay(_CurveDisplay):
    """P(score >= x) on a log axis, with its confidence band. Crosses mark untrusted points.

    For a limit state g, the axis shows g. Thresholds, bins and a reference are scores, so -g.

    Parameters
    ----------
    curves : Curve, or a list or dict of them
        A line for each.
    name : str or list of str, optional
        For the legend.
    reference : callable or pair of arrays, optional
        A known curve: a function of x, or ``(x, y)``.

    Attributes
    ----------
    lines_, bands_, untrusted_ : list of artists
        One for each curve.
    line_, band_, reference_line_ : artist
        The first curve's line and band, and the known curve or None.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> from scipy import stats
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(2, 4))
    >>> display = rareest.TailDisplay.from_estimator(fitted, reference=stats.norm.sf)
    """

    _ylabels = ("probability of reaching it", "probability of that g or less")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        thresholds: Any = None,
        *,
        reference: Any = None,
        name: Any = None,
        confidence_level: float = 0.95,
        ax: Any = None,
        **line_options: Any,
    ) -> Self:
        """Plot the tail of a fit.

        Parameters
        ----------
        estimator : fitted estimator, or a list or dict of them
            A line for each.
        thresholds : array-like, optional
            As for ``tail``.
        reference, name : optional
            As for the class.
        confidence_level : float, default=0.95
            Of the band.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        **line_options
            For each curve's ``Axes.plot``.

        Returns
        -------
        TailDisplay
            It keeps what was drawn.
        """
        fits = named(estimator, name)
        curves = {k: fit.tail(thresholds, confidence_level) for k, fit in fits.items()}
        display = cls(curves, reference=reference)
        if (quantity := quantity_of(fits.values())) is not None:
            display._ylabels = (f"{quantity} at or above it",) * 2
        return display.plot(ax, **line_options)


class DensityDisplay(_CurveDisplay):
    """The score's density on a log axis, with its band. Crosses mark untrusted points.

    For a limit state g, the axis shows g. Thresholds, bins and a reference are scores, so -g.

    Parameters
    ----------
    curves : Curve, or a list or dict of them
        A line for each.
    name : str or list of str, optional
        For the legend.
    reference : callable or pair of arrays, optional
        A known curve: a function of x, or ``(x, y)``.

    Attributes
    ----------
    lines_, bands_, untrusted_ : list of artists
        One for each curve.
    line_, band_, reference_line_ : artist
        The first curve's line and band, and the known curve or None.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> fitted = rareest.AdaptiveSplitting(random_state=0).fit(rareest.problems.linear(2, 4))
    >>> display = rareest.DensityDisplay.from_estimator(fitted, bins=20)
    """

    _ylabels = ("density", "density")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        bins: Any = 40,
        *,
        reference: Any = None,
        name: Any = None,
        confidence_level: float = 0.95,
        ax: Any = None,
        **line_options: Any,
    ) -> Self:
        """Plot the density of a fit.

        Parameters
        ----------
        estimator : fitted estimator, or a list or dict of them
            A line for each.
        bins : int or array-like, default=40
            As for ``density``.
        reference, name : optional
            As for the class.
        confidence_level : float, default=0.95
            Of the band.
        ax : matplotlib Axes, optional
            By default those of a new figure.
        **line_options
            For each curve's ``Axes.plot``.

        Returns
        -------
        DensityDisplay
            It keeps what was drawn.
        """
        fits = named(estimator, name)
        curves = {k: fit.density(bins, confidence_level) for k, fit in fits.items()}
        return cls(curves, reference=reference).plot(ax, **line_options)


class ReturnTimeDisplay(_CurveDisplay):
    """The return-period plot: each level over the mean time between visits to it, on a log axis.

    Parameters
    ----------
    curves : Curve, or a list or dict of them
        From ``TransitionRate.return_times``.
    name : str or list of str, optional
        For the legend.
    reference : callable or pair of arrays, optional
        Known times: a function of the level, or ``(levels, times)``.

    Attributes
    ----------
    lines_, bands_, untrusted_ : list of artists
        One for each curve.
    line_, band_, reference_line_ : artist
        The first curve's line and band, and the known curve or None.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was drawn.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.autoregression(threshold=4)
    >>> fitted = rareest.TransitionRate(random_state=0).fit(model)
    >>> display = rareest.ReturnTimeDisplay.from_estimator(fitted, [2, 3, 4])
    """

    _is_upright = True

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        thresholds: Any = None,
        *,
        reference: Any = None,
        name: Any = None,
        confidence_level: float = 0.95,
        ax: Any = None,
        **line_options: Any,
    ) -> Self:
        """Plot the return times of a fit.

        Parameters
        ----------
        estimator : fitted TransitionRate, or a list or dict of them
            A line for each.
        thresholds, reference, name, confidence_level, ax : optional
            As for ``TailDisplay.from_estimator``.
        **line_options
            For each curve's ``Axes.plot``.

        Returns
        -------
        ReturnTimeDisplay
            It keeps what was drawn.
        """
        fits = named(estimator, name)
        if not all(hasattr(fit, "return_times") for fit in fits.values()):
            raise TypeError("return times come from a fitted TransitionRate")
        curves = {k: fit.return_times(thresholds, confidence_level) for k, fit in fits.items()}
        return cls(curves, reference=reference).plot(ax, **line_options)

    def _frame(self, ax: Any) -> None:
        ax.set(xlabel="return time", ylabel="level", xscale="log")
