"""From the latent points that static estimators work on to what the user sees."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rareest._calibration import Trust
from rareest._typing import Array
from rareest.models._latent import Latent
from rareest.models.inputs._normal import NormalInputs
from rareest.results._collector import SPARE_BYTES
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._parts import Influence
from rareest.results._sample import Result, WeightedSample

N_WITNESSES = 500  # enough to see a part of 1% that a proposal misses


def spare_bytes(latent: Latent) -> float:
    """A chain's states cost a replay each, so only those that questions need are kept."""
    return SPARE_BYTES if latent.process is None else 0


def in_physical_units(
    sample: WeightedSample, latent: Latent, with_witnesses: bool = False
) -> WeightedSample:
    """Note what the event does to the normals, then hide them from the user."""
    sample = sample.with_scores(threshold=latent.goal.threshold)
    if latent.normals is not None and latent.goal.is_stated:
        sample = _with_influence(sample, latent.normals, latent.process is None, with_witnesses)
    states = replace(
        sample.states,
        decode=latent.decoder(),
        names=latent.inputs.names,
        are_paths=latent.shows_paths,
    )
    return replace(sample, states=states)


def as_inputs_are_given(x: Array, latent: Latent) -> Any:
    """Physical points: an array, or a dict of columns if the inputs have names."""
    names = latent.inputs.names
    return x if names is None else dict(zip(names, x.T, strict=True))


def check_finite_threshold(latent: Latent, estimator: str) -> None:
    if not math.isfinite(latent.goal.last_level):
        raise ValueError(f"{estimator} needs a finite threshold; AdaptiveSplitting does not")


def verdict_doubts(latent: Latent, result: Result) -> Doubts:
    """A limit state that says 1 for "failed" and 0 for "safe" makes nearly every point fail."""
    if not (latent.is_margin and isinstance(result, WeightedSample)):
        return ()
    _, log_mass = result.shares(np.flatnonzero(result.need_scores().values == 0))
    if log_mass < np.log(Trust.ZERO_MARGIN_SHARE):
        return ()
    message = (
        "the limit state is exactly 0, which counts as failure, for most inputs. If it or one of "
        "its parts says 0 for safe, let it return a margin instead, which is positive when safe"
    )
    return (Doubt(Code.VERDICTS, message),)


def with_failures(result: Result, latent: Latent, late_failures: float) -> Result:
    """Say how much rests on calls that raised. ``late_failures`` is as ``Run`` gives it."""
    if latent.failed_score is None or not latent.goal.is_stated:
        return result
    share = late_failures
    if latent.failed_score > 0 and isinstance(result, WeightedSample):
        entries = result.event().entries
        has_failed = result.need_scores().values[entries] == np.inf
        share = float(result.shares(entries)[0][has_failed].sum())
    result = result.with_report(failed_share=share)
    if not isinstance(result, WeightedSample) or np.isfinite(result.need_scores().values).any():
        return result
    message = 'no call gave a finite score: use on_error="raise" to see why'
    return result.with_doubts(Doubt(Code.FAILED_CALLS, message)) if late_failures else result


def stretch_of(z: Array, shares: Array, normals: NormalInputs) -> Array:
    """E[z² given the event] - 1 for each input's normal score z; zero for a constant."""
    varies = [not marginal.is_constant for marginal in normals.marginals]
    return (np.einsum("i,ij,ij->j", shares, z, z) - 1) * varies


def evenly_by_weight(shares: Array, n: int) -> Array:
    """n rows, at even steps through the summed shares."""
    return np.searchsorted(np.cumsum(shares), (np.arange(n) + 0.5) / n).clip(max=len(shares) - 1)


def _with_influence(
    sample: WeightedSample, normals: NormalInputs, with_stretch: bool, with_witnesses: bool
) -> WeightedSample:
    if not (with_stretch or with_witnesses) or not len(entries := sample.event().entries):
        return sample
    u = sample.states.values[sample.states.rows_of(entries)]
    stretch = witnesses = None
    shares, _ = sample.shares(entries)
    if with_stretch:
        z = normals.correlated(u)
        stretch = stretch_of(z, shares, normals)
        if not sample.report.has(Code.BEYOND_TABLE):
            sample = sample.with_doubts(*_beyond_tables(z, shares, normals))
    if with_witnesses:
        witnesses = u[evenly_by_weight(shares, min(len(u), N_WITNESSES))]
    return replace(sample, influence=Influence(stretch, witnesses))


def _beyond_tables(z: Array, shares: Array, normals: NormalInputs) -> Doubts:
    """Whether the event lies where an input's table has ended."""
    for scores, marginal in zip(z.T, normals.marginals, strict=True):
        if marginal.reach == (-np.inf, np.inf):
            continue
        low, high = marginal.reach
        if shares[(scores < low) | (scores > high)].sum() > Trust.BEYOND_TABLE_SHARE:
            message = (
                f"the event lies further in a tail of {marginal} than SciPy can compute: give that "
                "distribution a logpdf that keeps its digits there. No table goes beyond 1e-300"
            )
            return (Doubt(Code.BEYOND_TABLE, message),)
    return ()
