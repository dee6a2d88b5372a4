"""From the latent points that static estimators work on to what the user sees."""

import math
from dataclasses import replace

import numpy as np

from rareest._calibration import Trust
from rareest._kernels.resampling import take
from rareest._names import keys_of, label_of
from rareest._typing import Array
from rareest.estimators._input_facts import facts_of_sample, varying_inputs
from rareest.estimators._points import evenly_by_weight
from rareest.models._latent import Latent
from rareest.models.inputs._normal import NormalInputs
from rareest.results._collector import SPARE_BYTES
from rareest.results._doubts import Code, Doubt, Doubts
from rareest.results._parts import Influence
from rareest.results._sample import Result, WeightedSample
from rareest.results._states import States

N_WITNESSES = 500  # latent points of the event: enough to see a part of 1% that a proposal misses


def spare_bytes(latent: Latent) -> float:
    """The room for states outside the event. A chain has none, since each would cost a replay."""
    return SPARE_BYTES if latent.process is None else 0


def in_physical_units(
    sample: WeightedSample, latent: Latent, with_witnesses: bool = False
) -> WeightedSample:
    """The sample with the user's own inputs in place of the latent points.

    What the questions need to know of those points is recorded first. Witnesses are some typical
    ones, against which another method's proposal can be checked.
    """
    sample = sample.with_scores(threshold=latent.goal.threshold)
    if (normals := latent.normals) is not None:
        u = None
        if latent.goal.is_stated and len(entries := sample.event().entries):
            rows = sample.states.rows_of(entries).astype(np.int32)
            u = take(np.ascontiguousarray(sample.states.values), rows)
        if latent.process is None:
            sample = with_inputs(sample, u, normals)
        if u is not None and with_witnesses:
            witnesses = u[evenly_by_weight(sample.shares(entries)[0], min(len(u), N_WITNESSES))]
            influence = replace(sample.influence or Influence(None), witnesses=witnesses)
            sample = replace(sample, influence=influence)
    states = replace(
        sample.states,
        decode=latent.decoder(),
        names=latent.inputs.names,
        are_paths=latent.shows_paths,
    )
    return replace(sample, states=states)


def with_inputs(sample: WeightedSample, u: Array | None, normals: NormalInputs) -> WeightedSample:
    """The sample with facts and doubts about its inputs. ``u`` has its event's latent points."""
    stateless = replace(
        sample, states=States(np.empty(0)), report=replace(sample.report, inputs=None)
    )
    facts = facts_of_sample(stateless, u if sample.has_event else None, normals)
    sample = sample.with_report(inputs=facts)
    if u is None:
        return sample
    shares, _ = sample.shares(sample.event().entries)
    z = normals.input_scores(u)
    mean_squares = np.einsum("i,ij,ij->j", shares, z, z)  # 1 for an input that plays no part
    stretch = (mean_squares - 1) * varying_inputs(normals)
    doubts = _beyond_tables(z, shares, normals) + beyond_data(u, shares, normals)
    new = [doubt for doubt in doubts if not sample.report.has(doubt.code)]
    return replace(sample, influence=Influence(stretch)).with_doubts(*new)


def beyond_data(u: Array, shares: Array, normals: NormalInputs) -> Doubts:
    """A doubt if much of the event lies where an input from data has no measurement."""
    measured = [j for j, m in enumerate(normals.columns) if m.data_range[1] < np.inf]
    if not measured:
        return ()
    x = normals.physical(u)
    keys = keys_of(normals.names, len(normals.columns))
    for j in measured:
        low, high = normals.columns[j].data_range
        share = shares[(x[:, j] < low) | (x[:, j] > high)].sum()
        if share > Trust.BEYOND_DATA_SHARE:
            message = (
                f"{share:.0%} of the event lies beyond the data of input {label_of(keys[j])}, "
                f"which run from {low:.4g} to {high:.4g}, so the value rests on a guess of that "
                "tail: give it a law that is known to hold there, such as scipy.stats.genpareto"
            )
            return (Doubt(Code.BEYOND_DATA, message),)
    return ()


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
    if not (late_failures and isinstance(result, WeightedSample)):
        return result
    if np.isfinite(result.need_scores().values).any():
        return result
    message = 'no call gave a finite score: use on_error="raise" to see why'
    return result.with_doubts(Doubt(Code.FAILED_CALLS, message))


def _beyond_tables(z: Array, shares: Array, normals: NormalInputs) -> Doubts:
    """A doubt if the event lies where an input's table of quantiles has ended."""
    for scores, marginal in zip(z.T, normals.columns, strict=True):
        if marginal.reach == (-np.inf, np.inf):
            continue
        low, high = marginal.reach
        if shares[(scores < low) | (scores > high)].sum() > Trust.BEYOND_TABLE_SHARE:
            message = (
                f"the event lies further in a tail of {marginal} than can be computed: give that "
                "distribution a logpdf that keeps its digits there, or for a copula of OpenTURNS' "
                "use a Gaussian or Student one. No table goes beyond 1e-300"
            )
            return (Doubt(Code.BEYOND_TABLE, message),)
    return ()
