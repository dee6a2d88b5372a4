"""What ``ChainModel.to_static`` returns."""

from rareest._typing import Array
from rareest.models._base import Model, views_of
from rareest.models._latent import Latent, NoiseScores
from rareest.models._static import StaticModel


class PathSpaceModel(StaticModel):
    """A chain as a static function of all its noise. Each evaluation is ``n_steps`` calls."""

    chain: Model
    store_paths: bool

    def __init__(self, chain: Model, store_paths: bool) -> None:
        self._set_options(chain.vectorized, chain.on_nan, chain.reference)
        self._set(chain=chain, store_paths=store_paths, threshold=chain.threshold)
        normals = self._view().normals
        assert normals is not None
        self._set(inputs=normals.dim)

    def score(self, noise: Array) -> Array:
        """The chain's score when each row of standard normals drives one path."""
        return views_of(self).latent().scores(noise)

    def _view(self) -> Latent:
        return NoiseScores(views_of(self.chain).replay, self.store_paths, is_static=True)
