"""A chain driven by normals, seen as a static function of all its noise."""

import math
from collections.abc import Iterator

import numpy as np

from rareest._typing import Array, Function
from rareest._validation import check_memory
from rareest.models._calls import tidy
from rareest.models._chain import ChainModel
from rareest.models._inputs import BYTES_AN_INPUT, as_inputs
from rareest.models._static import StaticModel


class PathSpaceModel(StaticModel):
    """Each evaluation replays the whole chain, and counts as ``n_steps`` calls."""

    chain: ChainModel
    store_paths: bool

    def __init__(self, chain: ChainModel, store_paths: bool) -> None:
        if chain.noise_shape is None:
            raise ValueError("only a chain with a noise_shape is a function of its noise")
        if callable(chain.initial):
            raise ValueError(
                "a chain with a random initial state is no function of its noise alone: draw the "
                "start from the noise of step 1, or use InteractingParticles or AdaptiveSplitting"
            )
        dim = chain.n_steps * math.prod(chain.noise_shape)
        check_memory(BYTES_AN_INPUT * dim, f"the noise of n_steps={chain.n_steps:,}")
        self._set_options(chain.vectorized, chain.on_nan, chain.reference)
        self._set(chain=chain, store_paths=store_paths, threshold=chain.threshold)
        self._set(score=self._scores_of)
        self._set(inputs=dim, _inputs=as_inputs(dim), _cost=chain.n_steps)

    @property
    def _compiled(self) -> bool:
        return self.chain._compiled

    def _scores_of(self, x: Array) -> Array:
        chain, best = self.chain, np.full(len(x), -np.inf)
        for t, states in enumerate(self._replay(x)):
            if chain.event == "max" or t == chain.n_steps:
                best = np.maximum(best, chain._observe(states, states, t)[0])
        return best

    def _decoder(self) -> tuple[Function, None]:
        return self._states_of, None

    def _states_of(self, noise: Array) -> Array:
        if not len(noise):
            return np.empty(0)
        visited: list[Array] = []
        for states in self._replay(noise):
            visited = [*visited, tidy(states).copy()] if self.store_paths else [tidy(states).copy()]
        return np.stack(visited, axis=1) if self.store_paths else visited[0]

    def _replay(self, noise: Array) -> Iterator[Array]:
        chain, n = self.chain, len(noise)
        assert chain.noise_shape is not None
        steps = noise.reshape(n, chain.n_steps, *chain.noise_shape)
        x = chain._copies_of_start(n)
        yield x
        for t in range(1, chain.n_steps + 1):
            x = chain._move(x, t, steps[:, t - 1].copy())
            yield x
