"""Candidates for the Metropolis moves of ``CustomInputs``."""

import numpy as np

from rareest._errors import ModelError
from rareest._kernels.random import Stream
from rareest._typing import Array
from rareest.models._generator import fixed_stream
from rareest.models._latent import Latent

LEAST_WHOLE_STEPS = 1.5  # summed over the coordinates, so that some integer moves
N_TESTED = 2000  # draws on which a user's kernel is tried ...
N_TEST_MOVES = 10  # ... for this many moves
SIGNIFICANT = 6.5  # standard errors; a sound kernel exceeds it with a chance of 1e-10 a coordinate


def custom_move(
    latent: Latent, stream: Stream, x: Array, spreads: Array | None = None
) -> tuple[Array, Array]:
    """Candidates, and which of them differ from ``x`` and are allowed by the inputs' law.

    They come from the user's kernel, or from a random walk with these ``spreads``. A symmetric
    proposal must pass the Metropolis test on the ratio of densities (Garnier's first kernel). That
    test comes before the score's, so it costs no model call.
    """
    inputs = latent.custom
    assert inputs is not None
    if spreads is None:
        candidates = inputs.proposed(x, stream.generator(), latent.vectorized)
    else:
        candidates = _random_walk(x, spreads, stream)
    allowed = np.ones(len(x), bool)
    if not x.dtype.hasobject:
        allowed = (candidates != x).reshape(len(x), -1).any(axis=1)
    if not inputs.is_reversible:
        new = inputs.log_density(candidates, latent.vectorized)
        old = inputs.log_density(x, latent.vectorized)
        allowed &= new > old - stream.exponential(len(x))
    return candidates, allowed


def moved_once(latent: Latent, x: Array, stream: Stream | None = None) -> Array:
    """The points after one move of the user's kernel, with no regard to the score."""
    candidates, allowed = custom_move(latent, stream or fixed_stream(), x)
    moved = x.copy()
    moved[allowed] = candidates[allowed]
    return moved


def check_kernel(latent: Latent, stream: Stream, x: Array) -> None:
    """Refuse a user's kernel that visibly changes the law of the independent draws ``x``."""
    if latent.custom is None or not latent.custom.has_kernel or x.dtype.kind not in "fiub":
        return
    start = moved = x[:N_TESTED]
    for _ in range(N_TEST_MOVES):
        moved = moved_once(latent, moved, stream)
    before = start.reshape(len(start), -1).astype(float)
    after = moved.reshape(len(start), -1).astype(float)
    centre = np.median(np.concatenate([before, after]), axis=0)
    shifts = after - before
    spreadings = np.abs(after - centre) - np.abs(before - centre)
    # A sign test: a reversible kernel makes (before, after) exchangeable, so each sign is a fair
    # coin. The last column is the majority of the coordinates.
    for change in (shifts, spreadings):
        signs = np.sign(change)
        signs = np.column_stack([signs, np.sign(signs.sum(axis=1))])
        standard_errors = np.sqrt(np.abs(signs).sum(axis=0))
        if (np.abs(signs.sum(axis=0)) > SIGNIFICANT * standard_errors).any():
            raise ModelError(
                "the kernel of CustomInputs does not keep the law of sample, so the answer would "
                "be wrong. It must be reversible; a symmetric proposal needs logpdf and "
                "symmetric=True."
            )


def _random_walk(x: Array, spreads: Array, stream: Stream) -> Array:
    jump = stream.normal(x.shape)
    if x.dtype.kind == "f":
        jump *= spreads
    else:  # whole steps, rounded at random
        jump *= np.maximum(spreads, LEAST_WHOLE_STEPS / x[0].size)
        jump = np.floor(jump + stream.uniform(x.size).reshape(x.shape))
    return (x + jump).astype(x.dtype)
