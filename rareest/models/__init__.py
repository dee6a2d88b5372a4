"""What the user describes."""

from rareest.models._chain import ChainModel

__all__ = ["ChainModel"]
