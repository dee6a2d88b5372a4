"""Inputs that the user draws and moves. Their latent points are the physical ones."""

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.random import Stream
from rareest._typing import Array, Function
from rareest._validation import check_flag
from rareest.models import _calls
from rareest.models._generator import fixed_stream
from rareest.models._integers import guarded
from rareest.models._shared_draws import Watch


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
        sampling needs it normalised, and the moves do not. Without a kernel, moves are a random
        walk that tunes itself, accepted by the ratio of densities.
    kernel : callable, optional
        ``kernel(x, rng)`` moves each point at random. It must be reversible for the inputs' law.
    symmetric : bool, default=False
        If True, the kernel need not be reversible. It is a symmetric proposal, and each move is
        accepted or refused by the ratio of densities from ``logpdf``.

    Examples
    --------
    >>> laplace = CustomInputs(
    ...     lambda n, rng: rng.laplace(size=(n, 3)), logpdf=lambda x: -abs(x).sum(axis=1)
    ... )
    """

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

    def __repr__(self) -> str:
        return "CustomInputs(...)"


class SampledInputs:
    """``CustomInputs`` as estimators use them, with checks on what its functions return."""

    names = None

    def __init__(self, given: CustomInputs) -> None:
        self._given = given
        self._watch = Watch()
        self.has_kernel = given.kernel is not None
        self.is_movable = self.has_kernel or given.logpdf is not None
        self.is_reversible = self.has_kernel and not given.symmetric  # needs no Metropolis test

    def draw(self, n: int, stream: Stream) -> Array:
        sample = self._given.sample
        return self._watch.draw(_calls.describe("sample", sample), sample, self.drawn, n, stream)

    def proposed(self, x: Array, rng: np.random.Generator, vectorized: bool) -> Array:
        """What the kernel makes of ``x``."""
        kernel = self._given.kernel
        assert kernel is not None
        if vectorized:
            moved = _calls.call("kernel", kernel, len(x), guarded(_calls.private(x)), rng)
        else:
            moved = [kernel(guarded(_calls.particle(x, i)), rng) for i in range(len(x))]
        moved = _calls.as_objects(moved) if x.dtype.hasobject else moved
        moved = _calls.as_states("kernel", kernel, moved, x)
        _calls.refuse_nan("kernel", kernel, moved, x)
        candidates = moved.astype(x.dtype)
        if x.dtype.kind in "iub" and (candidates != moved).any():
            raise ModelError(f"kernel returned {moved.dtype} values for samples of {x.dtype}")
        return candidates

    def point_bytes(self) -> int:
        return self.draw(2, fixed_stream()).nbytes // 2

    def physical(self, u: Array) -> Array:
        return u

    def log_density(self, x: Array, vectorized: bool = True) -> Array:
        logpdf = self._given.logpdf
        assert logpdf is not None
        values = _calls.numbers("logpdf", logpdf, vectorized, x).copy()
        _calls.refuse_nan("logpdf", logpdf, values, x)
        return values

    def has_density(self) -> bool:
        return self._given.logpdf is not None

    def describe(self) -> str:
        return repr(self._given)

    def drawn(self, n: int, rng: np.random.Generator) -> Array:
        """Call the user's ``sample`` for n points, and check them."""
        sample = self._given.sample
        drawn = sample(n, rng)
        try:
            x = np.array(drawn, order="C")
        except ValueError:  # of unequal shapes
            x = _calls.as_objects(drawn)
        if x.dtype.hasobject and x.ndim > 1:
            x = _calls.as_objects(drawn)
        _calls.check_draws("sample", sample, x, n)
        return x
