"""A user's distribution as a proposal for the physical inputs, and the ways it can fall short."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from rareest._calibration import Trust
from rareest._names import places_of
from rareest._threads import one_thread
from rareest._typing import Array
from rareest.models._generator import fixed_stream
from rareest.models._latent import Latent
from rareest.models.inputs._custom import CustomInputs
from rareest.models.inputs._normal import NormalInputs
from rareest.models.inputs._reading import Inputs, as_inputs
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._sample import WeightedSample

NUDGE = 1e-4  # of the spread: off a surface, but seldom out of a solid support
FLAT = 1e-7  # a relative singular value that is only round-off
MAX_COORDINATES = 64  # in which the edge of the support is sought
WELL_INSIDE = 0.25  # of the mean excess over the threshold
SINGULAR = (
    "proposal is singular: its draws lie on a line or a surface, so it has no density over all "
    "the inputs. Give it some spread in every direction"
)


def as_proposal(given: Any, inputs: Inputs) -> Inputs:
    """The user's proposal in the form of inputs. Raises if it cannot serve for these ``inputs``."""
    law = as_inputs(_in_a_form_of_inputs(given, inputs), "proposal")
    if not (law.has_density() and inputs.has_density()):
        raise ValueError(
            "both the inputs and the proposal need a density (for CustomInputs, a logpdf)"
        )
    if not (isinstance(law, NormalInputs) and isinstance(inputs, NormalInputs)):
        _check_full_support(law, inputs)
    elif _are_discrete(law) != _are_discrete(inputs) or law.names not in (None, inputs.names):
        raise ValueError(
            f"proposal must have one marginal for each of the {len(inputs.columns)} inputs, in "
            "their order, and be discrete or constant exactly where they are"
        )
    return law


def cut_off_doubts(sample: WeightedSample, law: Inputs, latent: Latent) -> Doubts:
    """A doubt if the proposal's support ends, short of the inputs', in the middle of the event.

    It may well end where the event does. Then the scores by that edge are at the threshold.
    """
    entries, threshold = sample.event()
    points = sample.states.final(entries)
    if points.dtype.kind not in "fiu":
        return ()
    x = points.reshape(len(points), -1)
    shares, _ = sample.shares(entries)
    excess = np.minimum(sample.need_scores().values[entries] - threshold, 1e300)

    def ends_beyond(nearest: Array, j: int, side: int) -> bool:
        """Whether the inputs can lie just past the outermost points, and the proposal cannot."""
        column = x[nearest, j]
        is_whole = (x[:, j] == np.round(x[:, j])).all()
        pushed = x[nearest]
        pushed[:, j] = column[0] + side * (1 if is_whole else np.ptp(column))
        pushed = pushed.reshape(-1, *points.shape[1:])
        is_never_drawn = law.log_density(pushed) == -np.inf
        if not is_never_drawn.any():
            return False
        is_possible = latent.inputs.log_density(pushed, latent.vectorized) > -np.inf
        return bool((is_never_drawn & is_possible).mean() > 0.5)

    for j in range(min(x.shape[1], MAX_COORDINATES)):
        for side in (-1, 1):
            nearest = np.argsort(-side * x[:, j].astype(float))[: max(len(x) // 100, 5)]
            is_inside = np.median(excess[nearest]) > WELL_INSIDE * (shares * excess).sum()
            matters = shares[nearest].sum() > Trust.CUT_OFF_SHARE
            if is_inside and matters and ends_beyond(nearest, j, side):
                message = (
                    f"the proposal never draws input {j} beyond {x[nearest[0], j]:.3g}, where the "
                    "event goes on, so the value is too low: widen its support"
                )
                return (Doubt(Code.CUT_OFF_PROPOSAL, message),)
    return ()


def _in_a_form_of_inputs(given: Any, inputs: Inputs) -> Any:
    if isinstance(given, Mapping):
        names = tuple(places_of(inputs.names or ()))
        if set(given) != set(names):
            raise ValueError(f"proposal must have the inputs' names, {names}")
        return {name: given[name] for name in names}
    if hasattr(given, "median"):  # one distribution, for every input
        return [given] * (len(inputs.columns) if isinstance(inputs, NormalInputs) else 1)
    if hasattr(given, "cov_object") and given.cov_object.rank < given.dim:
        raise ValueError(
            f"{SINGULAR}. If its variances only differ much in size, SciPy takes it for singular "
            "all the same: give a list of distributions, or a GaussianCopula"
        )
    if hasattr(given, "rvs") and hasattr(given, "logpdf"):
        return CustomInputs(partial(_rvs, given), partial(_logpdf, given))
    return given


def _are_discrete(inputs: NormalInputs) -> list[bool]:
    return [marginal.is_discrete for marginal in inputs.columns]


def _check_full_support(law: Inputs, inputs: Inputs) -> None:
    """A density on a line, a sphere or a lattice cannot be divided into one on the whole space."""
    stream = fixed_stream()
    n = 2 * inputs.point_bytes() // 8 + 100  # well over the number of coordinates, to show the rank
    x = law.physical(law.draw(n, stream))
    own = inputs.physical(inputs.draw(n, stream))
    if x.shape != own.shape or x.ndim != 2 or own.dtype.kind != "f":
        return
    if isinstance(inputs, NormalInputs):
        free = np.flatnonzero(np.logical_not(_are_discrete(inputs)))
    else:
        free = np.flatnonzero(np.diff(np.sort(own, axis=0), axis=0).all(axis=0))  # no ties
    if not len(free):
        return
    noise = stream.normal((n, len(free)))
    # CustomInputs may lie on a surface of their own, and the proposal on the same.
    is_solid = isinstance(inputs, NormalInputs) or not _is_singular(inputs, own, free, noise)
    if is_solid and _is_singular(law, x, free, noise):
        raise ValueError(SINGULAR)


def _is_singular(law: Inputs, x: Array, free: Array, noise: Array) -> bool:
    """Whether the draws ``x`` lie in a plane, or mostly lose their density when nudged.

    Only the ``free`` coordinates, which are continuous, are looked at.
    """
    centred = x[:, free] - np.median(x[:, free], axis=0)
    spread = np.median(np.abs(centred), axis=0)
    if not spread.all():
        return True
    with one_thread():
        if np.linalg.matrix_rank(np.diff(centred / spread, axis=0), rtol=FLAT) < len(free):
            return True
    nudged = x.astype(float)
    nudged[:, free] += NUDGE * spread * noise
    try:
        return bool(np.isfinite(law.log_density(nudged)).mean() < 0.5)
    except ValueError:  # as SciPy's laws on a sphere say
        return True


def _rvs(distribution: Any, n: int, rng: np.random.Generator) -> Array:
    return np.reshape(distribution.rvs(size=n, random_state=rng), (n, -1))


def _logpdf(distribution: Any, x: Array) -> Array:
    return np.reshape(distribution.logpdf(x), len(x))
