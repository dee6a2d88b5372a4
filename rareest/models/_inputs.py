"""The random inputs of a static model.

Estimators work on *latent* points, and users only see *physical* ones. For everything but
``CustomInputs`` the latent points are independent standard normals.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import stats

from rareest._errors import ModelError
from rareest._kernels.marginals import Transform
from rareest._kernels.random import Stream
from rareest._threads import one_thread
from rareest._typing import Array, Function
from rareest._validation import check_count, check_flag, check_memory
from rareest.models import _calls
from rareest.models._generator import fixed_stream
from rareest.models._shared_draws import Watch, has_constant_column
from rareest.models.inputs._correlation import in_order, square_root
from rareest.models.inputs._marginals import Marginal, as_marginal, transform_of

MAX_MIXED_IN_C = 64  # above this, BLAS does the mixing
BYTES_AN_INPUT = 250.0  # in Python's lists, while a model is built


class NormalInputs:
    """Inputs that are functions of standard normals: x[j] = marginal j of (u @ mixing)[j]."""

    def __init__(self, marginals: Any, correlation: Array | None = None) -> None:
        self._names = tuple(marginals) if isinstance(marginals, Mapping) else None
        items = list(marginals.items() if isinstance(marginals, Mapping) else enumerate(marginals))
        parsed: dict[int, Marginal] = {}
        self._marginals = []
        for key, given in items:
            if id(given) not in parsed:
                is_ready = isinstance(given, Marginal)
                parsed[id(given)] = given if is_ready else as_marginal(f"inputs[{key!r}]", given)
            self._marginals.append(parsed[id(given)])
        self._dim = len(items)
        if not self._dim:
            raise ValueError("inputs must not be empty")
        self._correlation: Any = correlation
        self._mixing = None if correlation is None else square_root(correlation, self._dim)
        self._is_standard = self._mixing is None and all(
            m.family == "norm" and m.parameters[:2] == (0, 1) for m in parsed.values()
        )
        self._has_free_tables = self._mixing is None and any(
            m.family == "table" for m in parsed.values()
        )
        self._is_native = self._mixing is None or self._dim <= MAX_MIXED_IN_C

    @cached_property
    def _transform(self) -> Transform:
        return transform_of(self._marginals, self._mixing if self._is_native else None)

    def _with_mixing(self, mixing: Array) -> "NormalInputs":
        """The same law, from another square root of the correlation."""
        turned = copy.copy(self)
        turned._mixing = mixing
        return turned

    def _draw(self, n: int, stream: Stream) -> Array:
        return stream.normal((n, self._dim))

    def _point_bytes(self) -> int:
        return 8 * self._dim

    def _correlated(self, u: Array) -> Array:
        if self._mixing is None:
            return u
        with one_thread():
            return u @ self._mixing

    def _physical(self, u: Array) -> Array:
        if self._is_standard:
            return u
        return self._transform(u if self._is_native else self._correlated(u))

    def _normal_scores(self, x: Array) -> Array:
        return np.column_stack([m.to_normal(x[:, j]) for j, m in enumerate(self._marginals)])

    def _log_density(self, x: Array, vectorized: bool = True) -> Array:
        total = np.sum([m.log_density(x[:, j]) for j, m in enumerate(self._marginals)], axis=0)
        if self._mixing is None:
            return total
        z = self._normal_scores(x)
        with one_thread():
            u = np.linalg.solve(self._mixing.T, z.T).T
        return total + (z * z - u * u).sum(axis=1) / 2 - np.linalg.slogdet(self._mixing)[1]

    def _has_density(self) -> bool:
        return self._mixing is None or (
            np.linalg.matrix_rank(self._mixing, 1e-6) == self._dim
            and not any(marginal.is_discrete for marginal in self._marginals)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_transform"}

    def _marginals_text(self) -> str:
        shown = list(map(str, self._marginals))
        return str(shown if self._names is None else dict(zip(self._names, shown, strict=True)))

    def __repr__(self) -> str:
        tied = "" if self._mixing is None else f", {np.round(self._correlation, 9).tolist()}"
        return f"{type(self).__name__}({self._marginals_text()}{tied})"


class GaussianCopula(NormalInputs):
    """Dependent inputs: given marginals, tied together through correlated normals.

    Parameters
    ----------
    marginals : list or dict of distributions
        As for ``inputs``.
    correlation : array of shape (d, d), or DataFrame
        The correlation of the underlying normals. Unless the marginals are normal, that of the
        inputs themselves is somewhat different. A labelled table is matched to the marginals'
        names.
    """

    def __init__(self, marginals: Any, correlation: Any) -> None:
        if not isinstance(marginals, Mapping | Sequence | np.ndarray):
            raise TypeError(f"marginals must be a list or a dict, got {marginals!r}")
        names = list(marginals if isinstance(marginals, Mapping) else range(len(marginals)))
        super().__init__(marginals, in_order(correlation, names))


class CustomInputs:
    """Inputs of any kind, continuous or discrete, with your own way to draw and to move them.

    Plain Monte Carlo needs ``sample`` alone. Splitting and tempering need ``logpdf`` or
    ``kernel``, and importance sampling needs ``logpdf``.

    Parameters
    ----------
    sample : callable
        ``sample(n, rng)`` returns n independent draws, on axis 0.
    logpdf : callable, optional
        ``logpdf(x)`` returns the log density of each; -inf outside the support. Importance
        sampling needs it normalised, and the moves do not. Without a
        kernel, moves are a random walk that tunes itself, accepted by the ratio of densities.
    kernel : callable, optional
        ``kernel(x, rng)`` moves each point at random. It must be reversible for the inputs' law.
    symmetric : bool
        The kernel is not reversible but a symmetric proposal, to be accepted by ``logpdf``.
    """

    _names = None
    _is_native = False

    def __init__(
        self,
        sample: Function,
        logpdf: Function | None = None,
        kernel: Function | None = None,
        *,
        symmetric: bool = False,
    ) -> None:
        self.sample = _calls.as_function("sample", sample)
        self.logpdf = None if logpdf is None else _calls.as_function("logpdf", logpdf)
        self.kernel = None if kernel is None else _calls.as_function("kernel", kernel)
        self.symmetric = check_flag("symmetric", symmetric)
        if symmetric and (kernel is None or logpdf is None):
            raise ValueError("symmetric=True needs both a kernel and a logpdf")
        self._watch = Watch()

    def _draw(self, n: int, stream: Stream) -> Array:
        x = self._sampled(n, stream)
        if has_constant_column(x) and self._watch.is_due():
            name = _calls.describe("sample", self.sample)
            self._watch.test(name, lambda rows, fresh: self._sampled(len(rows), fresh), n)
        return x

    def _proposed(self, x: Array, rng: np.random.Generator, vectorized: bool) -> Array:
        """What the kernel makes of ``x``."""
        assert self.kernel is not None
        if vectorized:
            moved = _calls.call(
                "kernel", self.kernel, len(x), _calls.guarded(_calls.private(x)), rng
            )
        else:
            moved = [self.kernel(_calls.guarded(_calls.particle(x, i)), rng) for i in range(len(x))]
        moved = _calls.as_objects(moved) if x.dtype.hasobject else moved
        moved = _calls.as_states("kernel", self.kernel, moved, x)
        _calls.refuse_nan("kernel", self.kernel, moved, x)
        candidates = moved.astype(x.dtype)
        if x.dtype.kind in "iub" and (candidates != moved).any():
            raise ModelError(f"kernel returned {moved.dtype} values for samples of {x.dtype}")
        return candidates

    def _sampled(self, n: int, stream: Stream) -> Array:
        drawn = self.sample(n, stream.generator())
        try:
            x = np.array(drawn, order="C")
        except ValueError:  # of unequal shapes
            x = _calls.as_objects(drawn)
        if x.dtype.hasobject and x.ndim > 1:
            x = _calls.as_objects(drawn)
        if x.shape[:1] != (n,):
            _calls.wrong_shape("sample", self.sample, (n, *x.shape[1:]), x.shape)
        if _calls.has_nan(x):
            raise ModelError(f"{_calls.describe('sample', self.sample)} returned NaN")
        return x

    def _point_bytes(self) -> int:
        return self._draw(2, fixed_stream()).nbytes // 2

    def _physical(self, u: Array) -> Array:
        return u

    def _log_density(self, x: Array, vectorized: bool = True) -> Array:
        assert self.logpdf is not None
        values = _calls.numbers("logpdf", self.logpdf, vectorized, x).copy()
        _calls.refuse_nan("logpdf", self.logpdf, values, x)
        return values

    def _has_density(self) -> bool:
        return self.logpdf is not None

    def _marginals_text(self) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "CustomInputs(...)"


Inputs = NormalInputs | CustomInputs
_STANDARD = as_marginal("inputs", stats.norm())


def as_inputs(given: Any, name: str = "inputs") -> Inputs:
    if isinstance(given, Inputs):
        return given
    if isinstance(given, Integral):
        dim = check_count(name, given)
        check_memory(BYTES_AN_INPUT * dim, f"{name}={dim:,}")
        return NormalInputs([_STANDARD] * dim)
    if isinstance(given, Mapping | list | tuple | np.ndarray):
        return NormalInputs(given)
    if isinstance(given, type(stats.multivariate_normal())):
        deviations = np.sqrt(np.diag(given.cov))
        scale = np.where(deviations > 0, deviations, 1.0)
        correlation = given.cov / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1.0)
        marginals = [
            stats.Normal(mu=mean, sigma=deviation) if deviation else mean
            for mean, deviation in zip(given.mean, deviations, strict=True)
        ]
        return NormalInputs(marginals, correlation)
    if hasattr(given, "median") and not hasattr(given, "index"):  # which a pandas Series has too
        return NormalInputs([given])
    raise TypeError(
        f"{name} must be a number of standard normals, a list or dict of SciPy distributions, a "
        f"multivariate_normal, a GaussianCopula or CustomInputs; got {given!r}"
    )
