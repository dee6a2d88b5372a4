"""What the estimators that start from design points share."""

from typing import Any

import numpy as np

from rareest._names import by_name
from rareest._running import Run
from rareest._validation import check_memory, check_number
from rareest.estimators._method import Method
from rareest.estimators._physical import check_finite_threshold
from rareest.estimators.design_point._search import Search
from rareest.estimators.design_point._surface import Surface
from rareest.models._goals import Exceedance
from rareest.models._latent import Latent
from rareest.models._views import Need
from rareest.results._doubts import Code, Doubt

SEARCH_BYTES = 200.0  # times the squared number of inputs, for SLSQP's matrices and our own
NOT_FOUND = Doubt(
    Code.NO_DESIGN_POINT,
    "no design point was found, as when the score is flat or the event impossible: for a noisy "
    "solver raise step, and otherwise use AutoEstimator",
)


class DesignPointMethod(Method):
    """A method that begins with a search for design points, by finite differences of ``step``."""

    _needs = (Need(Latent, (Exceedance,), of_normals=True),)
    _is_base = True
    step: float
    design_points_: Any

    def _check_latent(self, latent: Latent) -> None:
        name = type(self).__name__
        check_number("step", self.step, 0, 1, "(]")
        check_finite_threshold(latent, name)
        check_memory(SEARCH_BYTES * latent.dim**2, f"a search over {latent.dim:,} inputs")
        if not is_smooth(latent):
            raise ValueError(
                f"{name} needs a gradient, and a discrete input has none: use ActiveLearning, "
                "CrossEntropy or AutoEstimator"
            )

    def _search(self, latent: Latent, run: Run, is_rough: bool) -> Search:
        """Search as far as the budget allows, and set the attributes that say what was found."""
        search = Search(Surface(latent, run, float(self.step)), is_rough)
        with run.within_budget():
            search.find_all()
        self.design_points_ = by_name(latent.inputs.physical(search.u), latent.inputs.names)
        self.reliability_indices_ = np.array([point.index for point in search.points])
        return search


def is_smooth(latent: Latent) -> bool:
    return latent.normals is not None and latent.normals.is_smooth
