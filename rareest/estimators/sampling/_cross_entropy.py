"""The cross-entropy method: importance sampling whose proposal is learned level by level."""

from functools import partial

import numpy as np

from rareest._calibration import Proposal, Tables
from rareest._running import Run
from rareest._typing import FilePath, Seed
from rareest._validation import check_count, check_memory, check_number
from rareest.estimators._base import Estimator, fitted_of
from rareest.estimators._method import Method
from rareest.estimators._physical import in_physical_units, spare_bytes
from rareest.estimators._sizes import SCOUTS, Sizes
from rareest.estimators.sampling import _draws
from rareest.estimators.sampling._cells import Cells
from rareest.estimators.sampling._elites import Elites, Round
from rareest.estimators.sampling._mixture import Mixture
from rareest.estimators.sampling._stores import Batch
from rareest.estimators.tilting._table import tabulate
from rareest.estimators.tilting._tilted_paths import Tilt, tilted_batch
from rareest.models._goals import Exceedance, Hit
from rareest.models._jumps import JumpProcess
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._scoring import Guided, Score
from rareest.models._views import Need
from rareest.results._collector import SPARE_BYTES
from rareest.results._doubts import Code, Doubt
from rareest.results._sample import Result, WeightedSample

TILTED_BATCH = 1024  # paths in the first batch; it takes as many steps of Python as a smaller one
PARTIAL_TABLE = Doubt(
    Code.PARTIAL_TABLE,
    "the event comes about through more states than a table of its chances can hold, so the tilt "
    "may overlook a part of it: use AutoEstimator in the place of CrossEntropy",
)


class CrossEntropy(Method):
    """Fit a proposal to the best draws, draw again, and repeat until the event is common.

    The estimate comes from fresh draws of the last proposal, so it is unbiased. Where the event
    is a few smooth regions this needs far fewer calls than splitting. For discrete inputs with few
    values, the chance of each value is fitted. A region that no draw visits leaves no trace in the
    weights, so some wide draws look for one afterwards. With many inputs, check against splitting
    once as well, as ``AutoEstimator`` does.

    For a ``JumpModel`` it tilts each rate by the chance of the event after that jump. It solves
    for those chances on a table of the likeliest states, each of which is one call however many
    paths pass it. Where the states are too many, failure biasing finds the ways to the event, the
    table grows around those, and a regression extends it. Of the parameters, only ``n_samples``
    and those of every estimator apply to it.

    Parameters
    ----------
    n_samples : int, default=10_000
        Draws for the final estimate.
    n_per_level : int, optional
        Draws in each round of learning. By default a tenth of ``n_samples``, within 1,000 to
        10,000, and at least 25 for each input.
    n_components : int, optional
        Clusters in the proposal, one for each failure region. By default up to 8, as needed.
    defensive : float in [0, 1), default=0.1
        The share of the draws that come from one wide Gaussian over all directions.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    diagnostics_ : dict of ndarray
        For each round: the ``level``, the effective number ``ess`` of the draws that the fit
        used, and the number of ``clusters``. A jump model has none.
    n_states_ : int
        For a jump model: the states in its table.

    References
    ----------
    .. [1] R. Y. Rubinstein, "Optimization of computer simulation models with rare events",
       European Journal of Operational Research 99 (1997).
    .. [2] S. Geyer, I. Papaioannou and D. Straub, "Cross entropy-based importance sampling using
       Gaussian densities revisited", Structural Safety 76 (2019).
    .. [3] P. L'Ecuyer and B. Tuffin, "Approximating zero-variance importance sampling in a
       reliability setting", Annals of Operations Research 189 (2011).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.StaticModel(lambda x: x.sum(axis=1), inputs=4, threshold=12)
    >>> f"{CrossEntropy(random_state=0).fit(model).estimate():.0e}"
    '1e-09'
    """

    _needs = (Need(Latent, (Exceedance,), of_normals=True), Need(Process, (Hit,), of_rates=True))
    _balances_units = True
    _sends_scouts = True
    _may_lose_regions = True

    def __init__(
        self,
        *,
        n_samples: int = 10_000,
        n_per_level: int | None = None,
        n_components: int | None = None,
        defensive: float = 0.1,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_samples = n_samples
        self.n_per_level = n_per_level
        self.n_components = n_components
        self.defensive = defensive
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_latent(self, latent: Latent) -> None:
        _draws.check_room(latent, check_count("n_samples", self.n_samples, 2))
        check_number("defensive", self.defensive, 0, 1, "[)")
        n = self._round_size(latent)
        if self.n_components is not None and check_count("n_components", self.n_components) > n:
            raise ValueError(f"n_components must be at most the {n:,} draws of a round")
        # A few rounds of draws are held at once, and so are a few matrices over the inputs.
        check_memory(n * 6.0 * latent.particle_bytes(), f"n_per_level={n:,}")
        check_memory(40.0 * latent.dim**2, f"a proposal over {latent.dim:,} inputs")
        if latent.goal.threshold is None:
            raise ValueError("CrossEntropy needs a threshold to aim at; AdaptiveSplitting does not")

    def _check_process(self, process: Process) -> None:
        _draws.check_room(process, check_count("n_samples", self.n_samples, 2))
        has_sizes = self.n_per_level is not None or self.n_components is not None
        if has_sizes or self.defensive != Proposal.DEFENSIVE:
            raise ValueError(
                "n_per_level, n_components and defensive shape a proposal for inputs: for a "
                "JumpModel, leave them at their defaults"
            )
        if not process.goal.is_stated:
            raise ValueError(
                "CrossEntropy needs a threshold or a target; AdaptiveSplitting does not"
            )

    def _round_size(self, latent: Latent) -> int:
        if self.n_per_level is not None:
            return check_count("n_per_level", self.n_per_level, 20)
        n = int(np.clip(self.n_samples // 10, *Proposal.ROUND_RANGE))
        return max(n, Proposal.DRAWS_AN_INPUT * latent.dim)

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        if isinstance(view, Process):
            n = _draws.n_within(max_calls, view, result)
            return {"n_samples": n} if n > 1 else {}
        n_points = max_calls / view.cost / SCOUTS  # a third for the estimate, the rest to learn
        n_rounds = 2 + decades  # an elite of 15% gains about a decade
        return {"n_samples": int(n_points / 3), "n_per_level": int(2 / 3 * n_points / n_rounds)}

    def _run_latent(self, latent: Latent, run: Run) -> WeightedSample:
        self._mixture_, rounds = run.keep(self._learn, latent, run)
        level, ess, clusters = np.array(rounds).reshape(-1, 3).T
        self.diagnostics_ = {"level": level, "ess": ess, "clusters": clusters.astype(int)}

        source = partial(_draw, latent, self._mixture_, run)
        n = int(self.n_samples)
        first_batch = self._round_size(latent) if run.began_in_version > 1 else _draws.FIRST_BATCH
        sample = _draws.weighted_draws(latent, run, n, source, spare_bytes(latent), first_batch)
        advice = "raise n_samples and n_per_level, or use AdaptiveSplitting"
        return in_physical_units(sample.with_report(advice=advice), latent)

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        assert isinstance(process, JumpProcess)
        table = run.keep(tabulate, process, run)
        self.n_states_ = len(table.rates)
        source = partial(tilted_batch, Tilt(table, process), run)
        n = int(self.n_samples)
        sample = _draws.weighted_draws(process, run, n, source, SPARE_BYTES, TILTED_BATCH)
        sample = sample.with_report(advice="raise n_samples, or use AutoEstimator")
        if table.exits > Tables.MOST_EXITS:
            return sample.with_doubts(PARTIAL_TABLE)
        return sample.with_report(unseen_error=table.exits if table.extension is None else 0.0)

    def _learn(self, latent: Latent, run: Run) -> tuple[Mixture, list[Round]]:
        """The last proposal, and the record of the rounds that led to it."""
        elites = run.keep(Elites, latent.dim)
        threshold = latent.goal.last_level
        is_old = run.began_in_version == 1
        fit = partial(
            Mixture.fit,
            n_clusters=None if self.n_components is None else int(self.n_components),
            defensive=float(self.defensive),
            cells=None if is_old or latent.normals is None else Cells.of(latent.normals),
            as_in_version_1=is_old,
        )
        while not elites.is_settled():
            run.save_point()
            run.report(f"round {len(elites.rounds) + 1}")
            u, log_ratios = elites.mixture.draw(self._round_size(latent), run.stream)
            scores = run.evaluate(Guided(latent), u)[-1]
            level = elites.raise_level(scores, threshold)
            if scores.min() == scores.max() < threshold:  # a plateau
                elites.mixture = elites.mixture.reaching_further()
                continue
            x, log_weights = elites.weighted_points(u, scores, log_ratios, level, threshold)
            elites.mixture = fit(x, log_weights, run.stream)
            elites.log_round(log_weights)
        return elites.mixture, elites.rounds


def proposal_of(fit: Estimator) -> Mixture | None:
    """That of a fitted ``CrossEntropy``. Other estimators have none."""
    return fitted_of(fit).attributes.get("_mixture_")


def _draw(latent: Latent, mixture: Mixture, run: Run, n: int) -> Batch:
    u, log_ratios = mixture.draw(n, run.stream)
    (scores,) = run.evaluate(Score(latent), u)
    return Batch(scores, log_ratios, u)
