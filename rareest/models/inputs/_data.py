"""Inputs from measurements."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special, stats

from rareest._typing import Array
from rareest.models.inputs._copulas import GaussianCopula
from rareest.models.inputs._marginals import MAX_SCORE
from rareest.models.inputs._quantile_table import N_COEFFICIENTS, QuantileTable

KNOTS = np.linspace(-MAX_SCORE, MAX_SCORE, 761)  # normal scores, 0.1 apart
LEAST_SIZE = 10
BANDWIDTH = 1.0  # in normal scores, times n^(-1/5)
FEW_VALUES = 20  # data with no more distinct ones, each seen thrice on average, are counts
FAR = 100.0  # standard deviations; from so far below, a logarithm is as good as straight
LEAST_SLOPE = 1e-3  # times the mean slope, so that a run of equal values has a density too


def from_data(sample: Any) -> Any:
    """Make inputs from measurements, without choosing a family.

    The quantiles are the sorted values, smoothed on normal probability paper; for positive data,
    on lognormal paper. Beyond the data they go on straight. That is a guess, so a result whose
    event lies there is flagged. Data with only a few distinct values keep those, with their
    frequencies.

    Parameters
    ----------
    sample : array-like of shape (n,) or (n, d), DataFrame or dict of columns
        At least ten values of each input. The rows of a table are joint measurements.

    Returns
    -------
    frozen SciPy distribution, or GaussianCopula
        For a table, the copula has the correlation of its normal scores, and its columns' names.

    Examples
    --------
    >>> import numpy as np
    >>> strength = from_data(np.random.default_rng(0).normal(30, 2, size=500))
    >>> print(strength.median().round())
    30.0
    """
    if isinstance(sample, Mapping) or hasattr(sample, "columns"):
        return _joint(_named_columns(sample), is_named=True)
    if np.ndim(sample) == 2:
        columns = enumerate(np.transpose(sample))
        return _joint({j: _checked(column, f"column {j}") for j, column in columns}, is_named=False)
    return _law_of(_checked(sample, "sample"))


class Measured(stats.rv_continuous):
    """The law for which log(x - origin) is ``logs`` at the scores ``KNOTS``, and linear between."""

    def __init__(self, logs: Array, origin: float, data_range: Any, **options: Any) -> None:
        super().__init__(**{**options, "a": origin, "name": "from_data"})
        self.logs = logs
        self.origin = origin
        self.data_range = data_range

    def _updated_ctor_param(self) -> dict[str, Any]:
        """How SciPy copies a family when it freezes one, as in its own ``rv_histogram``."""
        own = {"logs": self.logs, "origin": self.origin, "data_range": self.data_range}
        return super()._updated_ctor_param() | own

    def quantile_table(self) -> QuantileTable:
        """The same straight pieces, as rows of ``Piece`` in marginals.pyx."""
        pieces = np.zeros((len(KNOTS) - 1, N_COEFFICIENTS + 4))
        pieces[:, :4] = np.transpose(
            [KNOTS[:-1], 1 / np.diff(KNOTS), self.logs[:-1], np.diff(self.logs)]
        )
        pieces[:, -2:] = self.origin, np.inf
        return QuantileTable(np.append(KNOTS[1:-1], np.inf), pieces, (-np.inf, np.inf))

    def _scores(self, x: Array) -> Array:
        return np.interp(np.log(x - self.origin), self.logs, KNOTS)

    def _values(self, z: Array) -> Array:
        return self.origin + np.exp(np.interp(z, KNOTS, self.logs))

    def _pdf(self, x: Array) -> Array:
        z = self._scores(x)
        slopes = (np.diff(self.logs) / np.diff(KNOTS))[KNOTS[1:-1].searchsorted(z)]
        return stats.norm.pdf(z) / slopes / (x - self.origin)

    def _cdf(self, x: Array) -> Array:
        return special.ndtr(self._scores(x))

    def _sf(self, x: Array) -> Array:
        return special.ndtr(-self._scores(x))

    def _ppf(self, q: Array) -> Array:
        return self._values(special.ndtri(q))

    def _isf(self, q: Array) -> Array:
        return self._values(-special.ndtri(q))

    def _stats(self) -> tuple[Any, ...]:
        """The mean and the variance, by quadrature over the normal score. SciPy calls it."""
        z = np.linspace(-9, 9, 9001)
        weights = special.softmax(-(z**2) / 2)
        mean = weights @ self._values(z)
        return mean, weights @ (self._values(z) - mean) ** 2, None, None


def _named_columns(sample: Any) -> dict[Any, Array]:
    """The checked columns of a dict or a DataFrame."""
    names = list(getattr(sample, "columns", sample))
    if len(set(names)) < len(names):
        raise ValueError(f"the columns of sample must have distinct names, got {names}")
    series = [sample[name] for name in names if hasattr(sample[name], "iloc")]
    indexes = {tuple(getattr(column, "index", ())) for column in series}
    if len(indexes) > 1:
        raise ValueError("the columns of sample must have one index, since rows belong together")
    return {name: _checked(sample[name], f"sample[{name!r}]") for name in names}


def _checked(column: Any, name: str) -> Array:
    try:
        values = np.array(column, float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers only") from None
    if values.ndim != 1 or len(values) < LEAST_SIZE:
        raise ValueError(f"{name} must be {LEAST_SIZE} values or more, got shape {values.shape}")
    if not np.isfinite(values).all() or np.ma.is_masked(column):
        raise ValueError(f"{name} has missing or infinite values: drop those rows first")
    return values


def _joint(columns: dict[Any, Array], is_named: bool) -> GaussianCopula:
    if len(set(map(len, columns.values()))) != 1:
        raise ValueError("the columns of sample must have one length; or give each to from_data")
    scores = np.array([_plotting_scores(stats.rankdata(values)) for values in columns.values()])
    varies = np.ptp(scores, axis=1) > 0
    correlation = np.eye(len(columns))
    if varies.any():
        correlation[np.ix_(varies, varies)] = np.corrcoef(scores[varies])
    laws = {name: _law_of(values) for name, values in columns.items()}
    return GaussianCopula(laws if is_named else list(laws.values()), correlation)


def _plotting_scores(ranks: Array) -> Array:
    """Blom's positions, which are near the means of a normal's order statistics."""
    return special.ndtri((ranks - 0.375) / (len(ranks) + 0.25))


def _law_of(values: Array) -> Any:
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) == 1:
        return float(distinct[0])
    if len(distinct) <= min(FEW_VALUES, len(values) / 3):
        return stats.rv_discrete(values=(distinct, counts / len(values)))()
    origin = 0.0 if distinct[0] > 0 else distinct[0] - FAR * values.std()
    logs = np.log(np.sort(values) - origin)
    return Measured(_smoothed(logs), origin, (distinct[0], distinct[-1]))()


def _smoothed(logs: Array) -> Array:
    """The sorted ``logs`` as a rising function of their normal scores, at ``KNOTS``.

    Within the data it is a local linear regression with a Gaussian kernel. Beyond, it goes on with
    the outermost slopes.
    """
    z = _plotting_scores(np.arange(1, len(logs) + 1))
    inner = KNOTS[np.abs(KNOTS) <= z[-1]]
    fitted = np.empty((len(inner), 2))
    for row, knot in zip(fitted, inner, strict=True):
        width = BANDWIDTH * (len(logs) * np.exp(-(knot**2) / 2)) ** -0.2  # wider where data are few
        root_kernel = np.exp(-(((z - knot) / width) ** 2) / 4)  # polyfit squares its weights
        row[:] = np.polyfit(z - knot, logs, 1, w=root_kernel)
    slopes, heights = fitted.T
    rises = np.where(KNOTS[1:] <= 0, slopes[0], slopes[-1]) * np.diff(KNOTS)
    first = int(KNOTS.searchsorted(inner[0]))
    rises[first : first + len(inner) - 1] = np.diff(heights)
    least = LEAST_SLOPE * np.ptp(logs) / np.ptp(z) * np.diff(KNOTS)
    sums = np.append(0, np.cumsum(np.maximum(rises, least)))
    return sums - sums[len(KNOTS) // 2] + heights[len(inner) // 2]
