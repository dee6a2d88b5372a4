"""What ``LatentEstimator.simulate`` works with."""

from typing import Any

import numpy as np

from rareest._extending.run import PublicRun, column
from rareest._running import Run
from rareest._typing import Array
from rareest._validation import check_count
from rareest.estimators._physical import in_physical_units
from rareest.models._latent import Latent
from rareest.models._scoring import Score
from rareest.results._parts import Scores
from rareest.results._sample import Result


class LatentRun(PublicRun):
    """One fit of a ``LatentEstimator``. The base class makes it.

    Attributes
    ----------
    dim : int
        The number of independent standard normals behind the model's inputs.
    threshold : float or None
        The event is ``score >= threshold``.
    rng : numpy.random.Generator
        Draw every random number from this, or else seeds and checkpoints will not work.
    """

    def __init__(self, latent: Latent, run: Run) -> None:
        super().__init__(latent.goal, run)
        self.dim = latent.dim
        self._latent = latent

    def score(self, u: Any) -> Array:
        """Call the model. The calls are counted, shared among workers and kept in the checkpoint.

        Parameters
        ----------
        u : array-like of shape (n, dim)
            Points in the space of the normals.

        Returns
        -------
        ndarray of shape (n,)
            Their scores. Higher is closer to the event.

        Raises
        ------
        BudgetSpent
            If ``max_calls`` or ``max_time`` does not allow the whole batch.
        """
        u = self._points(u)
        with self._noting_the_budget():
            return self._run.evaluate(Score(self._latent), u)[0] if len(u) else np.empty(0)

    def sample(
        self,
        u: Any,
        scores: Any,
        log_weights: Any,
        families: Any,
        n_families: int | None = None,
    ) -> Result:
        """Make a weighted sample, which answers all the questions, in the user's own units.

        Parameters
        ----------
        u : array-like of shape (n, dim)
            The points, misses included. A question about lower scores than theirs is flagged.
        scores : array-like of shape (n,)
            What ``score`` gave for them.
        log_weights : float or array-like of shape (n,)
            Such that the sum of the weights in any set estimates that set's probability: -log(n)
            for plain draws, plus the log likelihood ratio for importance sampling.
        families : array-like of int, of shape (n,)
            For each point, the number of the independent unit that it belongs to, such as its
            ancestor in the first population; ``range(n)`` for independent draws. The error bar
            comes from the spread of the families' sums.
        n_families : int, optional
            How many there were at the start, if some have left no point.

        Returns
        -------
        object
            For ``simulate`` to return.
        """
        u = self._points(u)
        scores = Scores(column("scores", scores, len(u), float))
        labels = column("families", families, len(u), None)
        if len(u) and (labels.dtype.kind not in "iu" or labels.min() < 0):
            raise ValueError("families must be whole numbers from 0 on")
        n_seen = int(labels.max(initial=1)) + 1
        count = n_seen if n_families is None else check_count("n_families", n_families, n_seen)
        sample = self._sample(u, scores, log_weights, labels, count)
        is_hits_alone = sample.need_scores().floor == self.threshold
        if n_families is None and is_hits_alone and len(u):
            raise ValueError(
                "every point is in the event, so the error bar needs to know how many were tried: "
                "return the misses too, or give n_families"
            )
        return in_physical_units(sample, self._latent)

    def _points(self, u: Any) -> Array:
        points = np.array(u, float, order="C")
        if points.shape[1:] != (self.dim,):
            raise ValueError(f"u must have shape (n, {self.dim}), and has {points.shape}")
        return points
