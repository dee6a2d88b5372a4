"""A NumPy generator whose draws are functions of given normals, a row of them for each particle."""

import inspect
import math
import zlib
from functools import partialmethod
from typing import Any, NoReturn

import numpy as np

from rareest._errors import ModelError
from rareest._typing import Array
from rareest.models.replay._quantiles import QUANTILES, binomial, poisson, random, standard_gamma

Pattern = tuple[int | None, ...]  # the shape of a draw, with None on the particles' axis

UNSTEADY = "the number of its draws depends on the states, as in a loop that redraws"


class CannotReplay(ModelError):
    """A chain's draws cannot be written as functions of a fixed number of normals."""

    def __init__(self, reason: str) -> None:
        suffix = ". Rewrite that, or use an estimator of paths, such as WeightedEnsemble"
        prefix = "the chain cannot be written as a function of its noise: "
        is_whole_message = reason.startswith(prefix)  # as when it is unpickled
        super().__init__(reason if is_whole_message else prefix + reason + suffix)


class Normals:
    """Hands out the columns of a table in the shapes that a function asks for.

    Without ``patterns`` the table is one particle's, and any shape will do. Its last column then
    seeds whatever is asked for beyond the others.
    """

    def __init__(self, table: Array, patterns: set[Pattern] | None) -> None:
        self.table = table
        self.patterns = patterns
        self.n_used = 0

    def take(self, shape: tuple[int, ...]) -> Array:
        if self.patterns is None:
            return self._columns(math.prod(shape)).reshape(shape)
        axis = self.axis_of(shape)
        rest = shape[:axis] + shape[axis + 1 :]
        columns = self._columns(math.prod(rest)).reshape(len(self.table), *rest)
        return np.moveaxis(columns, 0, axis) if axis else columns

    def axis_of(self, shape: tuple[int, ...]) -> int:
        """The particles' axis in a draw of this shape. If several fit, a known pattern decides."""
        assert self.patterns is not None
        axes = [axis for axis, extent in enumerate(shape) if extent == len(self.table)]
        if not axes:
            raise CannotReplay(
                f"it draws an array of shape {shape} for {len(self.table)} particles, so no one "
                "knows which numbers are whose. Draw for every particle, as with size=len(x), and "
                "select afterwards"
            )
        known = [axis for axis in axes if _pattern(shape, axis) in self.patterns]
        return (known or axes)[0]

    def _columns(self, count: int) -> Array:
        first = self.n_used
        self.n_used += count
        n_seed_columns = 1 if self.patterns is None else 0
        if self.n_used <= self.table.shape[1] - n_seed_columns:
            return self.table[:, first : self.n_used]
        if self.patterns is not None:
            raise CannotReplay(UNSTEADY)
        seed = [zlib.crc32(self.table[:, -1].tobytes()), first]
        return np.random.default_rng(seed).standard_normal((1, count))


class Tracing(Normals):
    """Makes up normals as they are asked for, and notes them and their shapes."""

    def __init__(self, n: int, patterns: set[Pattern] | None, rng: np.random.Generator) -> None:
        super().__init__(np.empty((n, 0)), patterns)
        self._rng = rng

    def axis_of(self, shape: tuple[int, ...]) -> int:
        axis = super().axis_of(shape)
        assert self.patterns is not None
        self.patterns.add(_pattern(shape, axis))
        return axis

    def _columns(self, count: int) -> Array:
        new = self._rng.standard_normal((len(self.table), count))
        self.table = np.hstack([self.table, new])
        self.n_used += count
        return new


def _pattern(shape: tuple[int, ...], axis: int) -> Pattern:
    return (*shape[:axis], None, *shape[axis + 1 :])


class ReplayGenerator(np.random.Generator):
    """Draws by inversion from ``normals``.

    The methods written here need more than a quantile function. The end of the module adds one
    for each of ``QUANTILES``, and makes the rest of NumPy's methods raise ``CannotReplay``.
    """

    normals: Normals

    def __init__(self) -> None:
        super().__init__(np.random.SFC64(0))

    def integers(
        self,
        low: Any,
        high: Any = None,
        size: Any = None,
        dtype: Any = np.int64,
        endpoint: bool = False,
    ) -> Any:
        if high is None:
            low, high = 0, low
        count = np.asarray(high, float) - low + endpoint
        z = self.normals.take(_shape(size, low, high))
        offsets = np.floor(random(z) * count).astype(np.uint64)
        return (low + offsets.astype(dtype)).astype(dtype)[()]

    def choice(
        self,
        a: Any,
        size: Any = None,
        replace: bool = True,
        p: Any = None,
        axis: int = 0,
        shuffle: bool = True,
    ) -> Any:
        count = int(a) if np.ndim(a) == 0 else np.shape(a)[axis]
        shape = _shape(size)
        if not replace:  # by a race of exponential clocks
            clocks = QUANTILES["exponential"](self._of_one_particle("choice", (count,)))
            with np.errstate(divide="ignore"):
                index = np.argsort(clocks / (1 if p is None else np.asarray(p)))
            index = index[: math.prod(shape)].reshape(shape)
        elif p is None:
            index = self.integers(count, size=size)
        else:
            sums = np.cumsum(p)
            index = np.searchsorted(sums, random(self.normals.take(shape)) * sums[-1], "right")
        return index[()] if np.ndim(a) == 0 else np.take(a, index, axis=axis)

    def multivariate_normal(
        self, mean: Any, cov: Any, size: Any = None, *_: Any, **__: Any
    ) -> Array:
        variances, axes = np.linalg.eigh(cov)
        root = (axes * np.sqrt(variances.clip(0))) @ axes.T  # the one that is unique
        return mean + self.normals.take((*_shape(size), len(mean))) @ root

    def dirichlet(self, alpha: Any, size: Any = None) -> Array:
        parts = standard_gamma(self.normals.take((*_shape(size), len(alpha))), alpha)
        return parts / parts.sum(axis=-1, keepdims=True)

    def multinomial(self, n: Any, pvals: Any, size: Any = None) -> Array:
        shares = np.asarray(pvals, float)
        shape = _shape(size, n, shares[..., 0])
        left = np.broadcast_to(n, shape)
        counts = []
        for k in range(shares.shape[-1] - 1):  # each count is binomial, given those before it
            rest = 1 - shares[..., :k].sum(axis=-1)
            chance = np.minimum(shares[..., k] / np.maximum(rest, 1e-300), 1)
            counts.append(binomial(self.normals.take(shape), left, chance))
            left = left - counts[-1]
        return np.stack([*counts, left], axis=-1)

    def negative_binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        shape = _shape(size, n, p)
        # A Poisson count whose rate has a gamma law.
        rate = standard_gamma(self.normals.take(shape), n) * np.subtract(1, p) / p
        return poisson(self.normals.take(shape), rate)[()]

    def permuted(self, x: Any, *, axis: int | None = None, out: Any = None) -> Any:
        x = np.asarray(x)
        mixes_particles = axis is None or (
            self.normals.patterns is not None and self.normals.axis_of(x.shape) == axis % x.ndim
        )
        if mixes_particles:
            z = self._of_one_particle("permuted", x.shape)
        else:
            z = self.normals.take(x.shape)
        result = np.take_along_axis(x.ravel() if axis is None else x, z.argsort(axis), axis or 0)
        return _delivered(result.reshape(x.shape), out)

    def permutation(self, x: Any, axis: int = 0) -> Any:
        x = np.arange(x) if np.ndim(x) == 0 else np.asarray(x)
        return np.take(x, self._of_one_particle("permutation", (x.shape[axis],)).argsort(), axis)

    def shuffle(self, x: Any, axis: int = 0) -> None:
        if isinstance(x, np.ndarray):
            x[...] = self.permutation(x, axis)
        else:
            x[:] = [x[i] for i in self.permutation(len(x))]

    @property
    def bit_generator(self) -> NoReturn:
        self._refuse("bit_generator")

    def _of_one_particle(self, name: str, shape: tuple[int, ...]) -> Array:
        """Normals for a draw that cannot be split by particle. A vectorised step is refused."""
        if self.normals.patterns is not None:
            raise CannotReplay(f"its call of rng.{name} ties the particles to each other")
        return self.normals.take(shape)

    def _draw(self, name: str, *arguments: Any, **options: Any) -> Any:
        """The parameters of the quantile function come first, then size, dtype and the rest."""
        names = PARAMETERS[name]
        method = ["method"] if name == "standard_exponential" else []
        order = [*names, "size", "dtype", *method, "out"]
        given = dict(zip(order, arguments, strict=False)) | options
        parameters = {key: np.asarray(given[key]) for key in names if key in given}
        out = given.get("out")
        shape = _shape(given.get("size") if out is None else out.shape, *parameters.values())
        values = np.asarray(QUANTILES[name](self.normals.take(shape), **parameters))
        if "dtype" in given:
            values = values.astype(given["dtype"])
        return _delivered(values, out) if shape else values.item()

    def _refuse(self, name: str, *_: Any, **__: Any) -> NoReturn:
        raise CannotReplay(f"it uses rng.{name}, which has no such form")


def _shape(size: Any, *parameters: Any) -> tuple[int, ...]:
    if size is None:
        return np.broadcast_shapes(*map(np.shape, parameters))
    return tuple(map(int, size)) if np.ndim(size) else (int(size),)


def _delivered(values: Array, out: Array | None) -> Array:
    if out is None:
        return np.ascontiguousarray(values)
    out[...] = values
    return out


PARAMETERS = {name: list(inspect.signature(f).parameters)[1:] for name, f in QUANTILES.items()}
for _name in vars(np.random.Generator).keys() - vars(ReplayGenerator).keys():
    if not _name.startswith("_"):
        _method = ReplayGenerator._draw if _name in QUANTILES else ReplayGenerator._refuse
        setattr(ReplayGenerator, _name, partialmethod(_method, _name))
