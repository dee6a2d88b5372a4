"""What a result remembers of a static model's inputs, as plain data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rareest._names import Names
from rareest._storage.schemas import Fields, stored
from rareest._typing import Array

SCORES = np.linspace(-16, 16, 321)  # at which a law's quantiles are kept; 1e-57 at either end


@stored("input law", "quantiles support family shapes loc scale")
@dataclass(frozen=True, eq=False)
class InputLaw:
    """A continuous marginal."""

    quantiles: Array  # at SCORES
    support: tuple[float, float]
    family: str | None  # its name in scipy.stats; or "from_data"
    shapes: tuple[float, ...]
    loc: float
    scale: float


@stored("input laws", "names keys laws indices copulas")
@dataclass(frozen=True, eq=False)
class InputLaws:
    """The joint law of all inputs: a marginal for each column, and copulas over runs of them."""

    names: Names | None
    keys: list[Any]  # of the columns, as questions take them
    laws: list[InputLaw | str]  # the distinct ones; or what an input is, if it has no such law
    indices: Array  # into those, for each column
    copulas: list[tuple[int, int, Array | None, float]]  # from and to a column; correlation; df


@stored("geometry", "points shares factors factor_errors dof is_one_sided")
@dataclass(frozen=True, eq=False)
class Geometry:
    """Where the event lies among the inputs."""

    points: Array  # the physical design point of each region, the likeliest first
    shares: Array  # of the regions
    factors: Array  # the event's direction in the normal scores
    factor_errors: Array
    dof: float
    is_one_sided: bool  # its regions do not lie in such different directions that they cancel


def _take(facts: "InputFacts") -> Fields:
    return {"laws": facts.laws, "geometry": facts.geometry}


@stored("input facts", "laws geometry", take=_take, build=lambda fields: InputFacts(**fields))
class InputFacts:
    """The inputs' laws and the event's geometry.

    Either may be given as a function that computes it, since most fits are never asked for them.
    """

    def __init__(
        self,
        laws: InputLaws | Callable[[], InputLaws],
        geometry: Geometry | Callable[[], Geometry | None] | None,
    ) -> None:
        self._laws = laws
        self._geometry = geometry

    @property
    def laws(self) -> InputLaws:
        if callable(self._laws):
            self._laws = self._laws()
        return self._laws

    @property
    def geometry(self) -> Geometry | None:
        if callable(self._geometry):
            self._geometry = self._geometry()
        return self._geometry

    def __reduce__(self) -> tuple[Any, ...]:
        """A fit can then be pickled without the model's code."""
        return InputFacts, (self.laws, self.geometry)
