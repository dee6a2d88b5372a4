"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004)."""

import math

import numpy as np

from rareest._calibration import Choice, Lines
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count, check_number
from rareest.estimators._physical import in_physical_units
from rareest.estimators.design_point._base import NOT_FOUND, DesignPointMethod
from rareest.estimators.design_point._lines import Batch, draw_lines, first_aim, improved
from rareest.estimators.design_point._search import Search
from rareest.estimators.sampling._stores import of_weighted_points
from rareest.models._latent import Latent
from rareest.results._doubts import Code, Doubt
from rareest.results._error_bars import answer_of
from rareest.results._sample import WeightedSample

ADVICE = "raise max_lines, or use AutoEstimator"
LOOSE_ENDS = Doubt(
    Code.NO_DESIGN_POINT,
    "a part of the event lies along none of the directions that were found: use AutoEstimator",
)


class LineSampling(DesignPointMethod):
    """Find where random lines enter the event, and add up the normal tails beyond.

    The lines run along the directions of ``FORM``'s design points, and turn if their roots show a
    better one. For a smooth limit state this takes a gradient or two and some forty lines of three
    calls, however many inputs there are. A line counts from one root on. Each also draws a point
    beyond it, which corrects for an event that ends again, and serves the conditional questions.

    Parameters
    ----------
    rtol : float, default=0.1
        Lines are added until the ``relative_error`` is at most this.
    max_lines : int, default=1000
        The most lines to draw. It gives up sooner once it is clear that more would be needed.
    step : float, default=0.001
        As for ``FORM``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    design_points_, reliability_indices_ : ndarray or dict
        As for ``FORM``, but rough: the search ends early.
    n_lines_ : int
        The number of lines in the estimate.

    References
    ----------
    .. [1] P. S. Koutsourelakis, H. J. Pradlwarter and G. I. Schuëller, "Reliability of structures
       in high dimensions, part I", Probabilistic Engineering Mechanics 19 (2004).
    .. [2] M. de Angelis, E. Patelli and M. Beer, "Advanced line sampling for efficient robust
       reliability analysis", Structural Safety 52 (2015).

    Examples
    --------
    >>> import rareest
    >>> estimate = LineSampling(random_state=0).fit(rareest.problems.linear(100, 6)).estimate()
    >>> f"{estimate:.1e}", estimate.n_calls < 400
    ('9.9e-10', True)
    """

    def __init__(
        self,
        *,
        rtol: float = 0.1,
        max_lines: int = 1000,
        step: float = 1e-3,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.rtol = rtol
        self.max_lines = max_lines
        self.step = step
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_latent(self, latent: Latent) -> None:
        check_number("rtol", self.rtol, 0)
        check_count("max_lines", self.max_lines, Lines.FIRST)
        super()._check_latent(latent)

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        self.n_lines_ = 0
        search = self._search(latent, run, is_rough=True)
        batches: list[Batch] = []
        if search.points and run.shortfall is None:
            with run.within_budget():
                self._add_lines(search, batches)
        if not batches:
            empty = WeightedSample.empty()
            return empty.with_doubts(NOT_FOUND) if run.shortfall is None else empty

        sample = _sample_of(batches, latent)
        self.n_lines_ = len(sample.log_weights)
        if run.shortfall is None and answer_of(sample).relative_variance > self.rtol**2:
            message = f"{self.n_lines_:,} lines did not reach rtol={self.rtol:g}: {ADVICE}"
            sample = sample.with_doubts(Doubt(Code.RTOL_MISSED, message))
        if search.has_loose_ends:
            sample = sample.with_doubts(LOOSE_ENDS)
        return in_physical_units(sample, latent)

    def _add_lines(self, search: Search, batches: list[Batch]) -> None:
        """Fill ``batches`` in place, so that they remain if the budget runs out."""
        surface = search.surface
        rtol = float(self.rtol)
        aim = first_aim(search.points, surface, rtol)
        surface.run.report("the first lines")
        batches.append(draw_lines(aim, surface, Lines.FIRST, rtol))
        # Whether to turn does not depend on the error, or batches that are too low would stay.
        for _ in range(Lines.MOST_TURNS):
            if (better := improved(aim, batches[0], surface.latent.goal.last_level)) is None:
                break
            aim = better
            batches[0] = draw_lines(aim, surface, Lines.FIRST, rtol)
        while n := self._n_more(_sample_of(batches, surface.latent)):
            surface.run.report(f"batch {len(batches) + 1} of lines")
            batches.append(draw_lines(aim, surface, n, rtol))

    def _n_more(self, sample: WeightedSample) -> int:
        """The size of the next batch: 0 if there are enough lines, or never will be."""
        answer = answer_of(sample)
        n = len(sample.log_weights)
        growth = Choice.MARGIN * answer.relative_variance / self.rtol**2
        cautious_growth = growth * Lines.FIRST_SLACK if n == Lines.FIRST else growth
        if cautious_growth <= Choice.MARGIN and not answer.doubts:
            return 0
        is_out_of_reach = n > Lines.FIRST and n * growth > self.max_lines
        if n >= self.max_lines or is_out_of_reach:
            return 0
        n_wanted = math.ceil(n * np.clip(cautious_growth, *Lines.GROWTH))
        return min(n_wanted, int(self.max_lines)) - n


def _sample_of(batches: list[Batch], latent: Latent) -> WeightedSample:
    """One weighted point for each line. The roots' own errors are added to the error bar."""
    lines = Batch(*map(np.concatenate, zip(*batches, strict=True)))
    sample = of_weighted_points(lines.u, lines.scores, lines.log_weights, latent.goal.last_level)
    entries = sample.event().entries
    root_error = float(sample.shares(entries)[0] @ lines.root_errors[entries])
    unseen_error = math.hypot(root_error, sample.report.unseen_error)
    return sample.with_report(advice=ADVICE, unseen_error=unseen_error)
