"""The state of active learning: the true calls so far, and what has been made of them."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from rareest._calibration import Surrogates
from rareest._running import Run
from rareest._storage.schemas import stored
from rareest._typing import Array
from rareest.estimators.sampling._cells import Cells
from rareest.estimators.sampling._evaluations import Evaluations
from rareest.estimators.sampling._forecast import Forecast
from rareest.estimators.sampling._leads import hidden_regions
from rareest.estimators.sampling._mixture import Mixture
from rareest.estimators.sampling._surrogate import Beliefs, Surrogate
from rareest.estimators.scouting._scouts import far_probes, index_of, probe_radius
from rareest.models._latent import Latent
from rareest.models._scoring import FarOut, WithMargins

MOST_FITTED = 800  # points, of which a fit takes some seconds; its time grows as their cube
N_SEEDS = 200  # of the proposal in each region; they take no call


@stored("learner", "evaluations beliefs mixture n_chosen probed_index n_attempts")
class Learner:
    def __init__(self, latent: Latent, known: Any) -> None:
        self.evaluations = Evaluations(latent, known)
        self.beliefs = Beliefs()
        self.mixture = Mixture.isotropic(latent.dim, Surrogates.FIRST_SPREAD**2)
        self.n_chosen = 0  # points that the surrogate asked for
        self.probed_index: float | None = None  # the reliability index at the last far probes
        self.n_attempts = 0  # at a final estimate

    def begin(self, latent: Latent, run: Run) -> None:
        """A wide Latin hypercube, less the points that are known already."""
        n = max(latent.dim + 4, 8) - len(self.evaluations)
        if n <= 0:
            return
        ranks = np.argsort(run.stream.uniform(n * latent.dim).reshape(n, -1), axis=0)
        u = Surrogates.FIRST_SPREAD * special.ndtri((ranks + 0.5) / n)
        self.evaluations.add(u, run.evaluate(WithMargins(latent), u), latent)

    def forecast(self, latent: Latent, run: Run) -> Forecast:
        """Fit the surrogate to the calls so far, and sample the event that it predicts."""
        normals = latent.normals
        assert normals is not None
        gaps = self.evaluations.gaps(latent)
        rows = np.arange(len(gaps))
        if self.probed_index is not None:  # the furthest probes would only blur the surrogate
            most = Surrogates.REACH * math.hypot(probe_radius(self.probed_index), latent.dim**0.5)
            rows = rows[np.linalg.norm(self.evaluations.z, axis=1) <= most]
        rows = rows[_nearest(gaps[rows], MOST_FITTED)]
        surrogate = Surrogate(self.evaluations.z[rows], gaps[rows], normals, self.beliefs)
        forecast = Forecast(surrogate, self.mixture, Cells.of(normals), run.stream)
        self.mixture = forecast.mixture
        return forecast

    def learn(self, forecast: Forecast, n: int, latent: Latent, run: Run) -> None:
        """Call the model at the n points that would teach the surrogate most."""
        u = forecast.surrogate.most_informative(forecast.candidates(), n)
        is_early = len(self.beliefs.errors) < Surrogates.MEMORY  # so they may be anywhere
        self.call(u, forecast, latent, run, is_far=is_early)
        self.n_chosen += len(u)

    def needs_probes(self, forecast: Forecast) -> bool:
        """Whether there have been none, or the event has since proved much further out."""
        index = index_of(forecast.log_value)
        return self.probed_index is None or index > self.probed_index + 1

    def probe(self, forecast: Forecast, latent: Latent, run: Run) -> None:
        """Far out in all directions, where the surrogate may be sure for no good reason."""
        index = index_of(forecast.log_value)
        u = far_probes(latent.dim, index, Surrogates.ON_A_CIRCLE, run.stream)
        gaps_at = partial(self._call_far_out, latent, run)
        found = list(hidden_regions(u, gaps_at(u), forecast.surrogate, index, gaps_at))
        if found:
            self._turn_to(np.array(found), latent, run)
        self.probed_index = index
        self.beliefs.n_tuned = 0  # so that the kernel's parameters are fitted again

    def call(
        self, u: Array, forecast: Forecast, latent: Latent, run: Run, is_far: bool = False
    ) -> tuple[Array, Array]:
        """The scores, and the surrogate's errors there."""
        outputs = run.evaluate(FarOut(latent) if is_far else WithMargins(latent), u)
        self.evaluations.add(u, outputs, latent)
        errors = forecast.surrogate.errors(u, self.evaluations.gaps(latent)[-len(u) :])
        self.beliefs.errors += errors.tolist()
        return outputs[0], errors

    def _call_far_out(self, latent: Latent, run: Run, u: Array) -> Array:
        self.evaluations.add(u, run.evaluate(FarOut(latent), u), latent)
        return self.evaluations.gaps(latent)[-len(u) :]

    def _turn_to(self, points: Array, latent: Latent, run: Run) -> None:
        """Show the surrogate how far these regions reach, and let the next forecast try them."""
        stream = run.stream
        around = points[:, None] + stream.normal((len(points), N_SEEDS, latent.dim))
        self._call_far_out(latent, run, np.concatenate(around[:, : 2 * latent.dim]))
        seeds = np.concatenate([self.mixture.draw(N_SEEDS, stream)[0], *around])
        self.mixture = Mixture.fit(seeds, np.zeros(len(seeds)), stream)


def _nearest(gaps: Array, n: int) -> Array:
    """At most n rows: half nearest to the threshold, and half spread evenly over the rest."""
    half = n // 2
    order = np.argsort(np.abs(gaps), kind="stable")
    rest = order[half:]
    stride = max(math.ceil(len(rest) / half), 1)
    return np.sort(np.append(order[:half], rest[::stride]))
