"""The share of its time that a process spends at high scores, by splitting its cycles."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rareest._calibration import Walkers
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest.estimators._base import Estimator
from rareest.estimators._columns import joined
from rareest.estimators.long_run._bands import Band, Cycles, band_above
from rareest.estimators.long_run._base import LongRun
from rareest.estimators.long_run._starts import Starts, by_groups
from rareest.models._calls import as_plain_array
from rareest.models._process import Process
from rareest.models._views import Views
from rareest.results._doubts import Doubts
from rareest.results._parts import Families, FamilySums, Scores
from rareest.results._sample import Result, WeightedSample
from rareest.results._states import States
from rareest.results.questions._fit import sample_of


class SteadyState(LongRun):
    """The long-run share of time with a score at or above the threshold.

    The model's ``stop`` must be a set of low scores that the process often returns to. Each time
    that it crosses out of that set, a cycle begins. Walkers first run freely, to count cycles. The
    estimator then finds the cycles that reach the threshold, and these go on to their ends. The
    error bar covers both parts.

    The same is done for a lower level about every two decades, so ``tail()`` and ``density()`` give
    the whole stationary law of the score. Conditional questions are about the states under it.

    Parameters
    ----------
    estimator : estimator, optional
        Finds the chance that a cycle reaches a level. By default
        ``WeightedEnsemble(n_particles=50_000)``, or for a jump model ``CrossEntropy()``.
    n_crossings : int, optional
        Cycles to count. By default the estimator's ``n_particles`` or ``n_samples``.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    starts_ : ndarray
        The states in which the cycles began.
    flux_, flux_error_ : float
        Cycles in unit time, and the relative error of that.
    levels_ : ndarray
        The levels that the estimator was fitted to, one for each band of scores but the lowest.

    References
    ----------
    .. [1] A. Goyal, P. Shahabuddin, P. Heidelberger, V. F. Nicola and P. W. Glynn, "A unified
       framework for simulating Markovian models of highly dependable systems", IEEE Transactions
       on Computers 41 (1992).
    .. [2] K. Bisewski, D. Crommelin and M. Mandjes, "Rare event simulation for steady-state
       probabilities via recurrency cycles", Chaos 29 (2019).

    Examples
    --------
    >>> import rareest
    >>> queue = rareest.problems.single_queue(25)
    >>> f"{SteadyState(random_state=0).fit(queue).estimate():.0e}"
    '3e-08'
    """

    def __init__(
        self,
        estimator: Estimator | None = None,
        *,
        n_crossings: int | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.estimator = estimator
        self.n_crossings = n_crossings
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, views: Views) -> None:
        super()._check(views)
        if views.goal.has_target or views.settings["on_nan"] != "raise":
            raise ValueError(
                "SteadyState measures the time at high scores, so the model can have neither a "
                "target nor on_nan: let the score be high in the states that you mean"
            )

    def _simulate(self, views: Views, run: Run) -> Result:
        process = views.process
        assert process is not None
        threshold = process.goal.last_level
        self.flux_ = 0.0
        self.flux_error_ = math.inf
        bands: list[Band] = []
        with run.within_budget():
            cycles = run.keep(Cycles, process, run)
            # A walker that reaches the threshold goes on, since its time there counts.
            endless = process.with_goal(threshold=None)
            cycles.collect(endless, run, -math.inf, self._n_wanted(views, run))
            starts = self._note_flux(cycles, process, run)
            bands.append(cycles.band(threshold))
            while (level := bands[-1].top) < math.inf:
                up_to_level = process.with_goal(threshold=level)
                bands.append(run.keep(self._band, starts, up_to_level, views, run))
        self.levels_ = np.array([band.top for band in bands[:-1]])
        if not bands:
            return WeightedSample.empty()
        return self._sample(bands, process).with_doubts(*cycles.burn_in.doubts())

    def _band(self, starts: Starts, process: Process, views: Views, run: Run) -> Band:
        """The band above the threshold of ``process``."""

        def fit_tries() -> WeightedSample:
            return sample_of(self._fit_from(starts, process, views, run), "SteadyState")

        tries = by_groups(run.keep(fit_tries))
        return band_above(tries, process, run, views.goal.last_level)

    def _sample(self, bands: list[Band], process: Process) -> WeightedSample:
        """All the visits, each weighing its share of the time. The bands share their families."""
        visits = joined([band.visits for band in bands if band.visits])
        sample = WeightedSample(
            log_weights=visits["log_weights"] + math.log(self.flux_ * process.dt),
            scores=Scores(visits["scores"]),
            families=Families(
                visits["families"].astype(np.int32), Walkers.GROUPS, visits["excess"]
            ),
            states=States(as_plain_array(process.shown(visits["states"]))),
            variance=FamilySums(is_tilted=any(band.is_tilted for band in bands)),
        )
        advice = "give SteadyState a larger estimator, or AutoEstimator"
        return sample.with_report(
            doubts=_doubts_of(bands),
            advice=advice,
            unseen_error=self.flux_error_,
            quantity="share of time",
        )


def _doubts_of(bands: list[Band]) -> Doubts:
    """Each band's doubts, confined to its own range of scores."""
    doubts = []
    for below, band in pairwise(bands):
        top = None if band.top == math.inf else band.top
        doubts += [replace(doubt, from_score=below.top, below_score=top) for doubt in band.doubts]
    return tuple(doubts)
