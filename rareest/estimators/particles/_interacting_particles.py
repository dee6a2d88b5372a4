"""The interacting particle system of Del Moral and Garnier (2005)."""

from dataclasses import replace
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array, FilePath, Function, Seed
from rareest._validation import check_choice, check_count, check_flag, check_memory, check_number
from rareest.estimators._method import Method
from rareest.estimators._resuming.identity import Steering
from rareest.estimators._resuming.probes import Guide
from rareest.estimators._sizes import Sizes, largest_within
from rareest.estimators.particles._backward import Functional, Smoother, check_additive
from rareest.estimators.particles._pilots import learned_potential, n_in_pilots, tuned_potential
from rareest.estimators.particles._population import Population, check_path_store
from rareest.estimators.particles._selection import SCHEMES
from rareest.guides._learned_potential import LearnedPotential
from rareest.guides._look_ahead import LookAhead
from rareest.guides._potentials import Asks, FunctionPotential, Potential, asks_of, check_potential
from rareest.models._calls import accepts, as_function, numbers
from rareest.models._goals import Constant, Exceedance
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._tasks import ShiftedStep, Step
from rareest.models._views import Need, Views
from rareest.results._doubts import Code, Doubt
from rareest.results._sample import Result, WeightedSample

BYTES_A_STEP = 200.0  # in the run's and the pilots' tables


class InteractingParticles(Method):
    """Let copies of a chain run side by side, and after each step favour those that gained.

    The chain itself is never altered. The final weights undo the selections, so the estimate
    is unbiased for any positive potential. For a Feynman-Kac model the potential is the model's
    own, and the estimate is its constant.

    Parameters
    ----------
    n_particles : int, default=10_000
        The size of the population.
    potential : "auto", potential or callable, default="auto"
        An ``IncrementPotential``, a ``ValuePotential``, a ``LearnedPotential``, or any
        ``log_potential(x_prev, x, t)``. "auto" tunes an increment potential on pilot runs.
    resampling : {"systematic", "stratified", "residual", "multinomial", "acceptance"}
        The selection scheme. "killing" is another name for "acceptance".
    ess_threshold : float in [0, 1], default=0.9
        Select when the effective share of the particles falls below this: at every step for 1,
        never for 0.
    store_paths : bool, default=False
        Keep the ancestry tree, so that the conditional questions see whole paths.
    additive : callable, optional
        ``additive(x_prev, x, t)``, whose sum along the path ``additive_expectation`` averages.
        It needs the model's ``log_transition``, costs twice n_particles² terms at each step, and
        keeps every step's particles until the run ends.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Attributes
    ----------
    potential_ : potential
        The potential that the run used; None for a Feynman-Kac model without a look-ahead.
    diagnostics_ : dict of ndarray
        For each step that could select: ``step``, the effective share ``ess``, and whether it
        ``resampled``.

    References
    ----------
    .. [1] P. Del Moral and J. Garnier, "Genealogical particle analysis of rare events", Annals of
       Applied Probability 15 (2005).
    .. [2] A. Lee and N. Whiteley, "Variance estimation in the particle filter", Biometrika 105
       (2018).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_walk(n_steps=10, threshold=15)
    >>> estimate = rareest.InteractingParticles(random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    _needs = (Need(Process, (Exceedance, Constant)),)
    _grows_with_depth = False

    def __init__(
        self,
        *,
        n_particles: int = 10_000,
        potential: Any = "auto",
        resampling: str = "systematic",
        ess_threshold: float = 0.9,
        store_paths: bool = False,
        additive: Function | None = None,
        random_state: Seed = None,
        n_jobs: int | None = None,
        max_calls: int | None = None,
        max_time: float | None = None,
        checkpoint: FilePath | None = None,
        verbose: bool | None = None,
    ) -> None:
        self.n_particles = n_particles
        self.potential = potential
        self.resampling = resampling
        self.ess_threshold = ess_threshold
        self.store_paths = store_paths
        self.additive = additive
        super().__init__(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check_process(self, process: Process) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        check_choice("resampling", self.resampling, SCHEMES)
        check_number("ess_threshold", self.ess_threshold, 0, 1, "[]")
        if isinstance(self.potential, str):
            check_choice("potential", self.potential, ["auto"])
        elif not process.goal.has_score:
            self._check_look_ahead(process)
        elif isinstance(self.potential, Potential):
            check_potential(self.potential, process)
        elif not accepts(as_function("potential", self.potential), 3):
            raise TypeError("a potential given as a function must take (x_prev, x, t)")
        if self.additive is not None:
            check_additive(self.additive, process, n)
        check_memory(n * (3.0 * process.particle_bytes() + 48), f"n_particles={n:,}")
        n_steps = process.n_steps
        check_memory(BYTES_A_STEP * n_steps, f"the diagnostics of n_steps={n_steps:,}")
        if check_flag("store_paths", self.store_paths):
            check_path_store(process, n)

    def _check_look_ahead(self, process: Process) -> None:
        if not isinstance(self.potential, LearnedPotential | LookAhead):
            raise ValueError(
                'a FeynmanKacModel has its own log_potential: leave potential at "auto", or pass '
                "LearnedPotential()"
            )
        if self.additive is not None:
            raise ValueError('additive needs the plain filter: leave potential at "auto"')
        check_potential(self.potential, process)

    def _steering(self, views: Views) -> Steering:
        functions = {"potential": self.potential, "additive": self.additive}
        if self.additive is not None and views.process is not None:
            functions["log_transition"] = views.process.log_transition

        def guide(role: str, f: Function) -> Guide:
            return lambda x_prev, x, t: (numbers(role, f, views.own.vectorized, x_prev, x, t=t),)

        return Steering({role: guide(role, f) for role, f in functions.items() if callable(f)})

    def _sizes_within(
        self, max_calls: float, view: Latent | Process, decades: float, result: Result
    ) -> Sizes:
        assert isinstance(view, Process)

        def calls_of(n: int) -> float:
            return view.n_steps * (n + n_in_pilots(self.potential, view, n))

        return {"n_particles": largest_within(max_calls, calls_of)}

    def _run_process(self, process: Process, run: Run) -> WeightedSample:
        potential = self._potential_for(process, run)
        self.potential_ = self.potential if callable(self.potential) else potential
        asks = Asks() if potential is None else asks_of(potential)
        additive = None if self.additive is None else Functional(self.additive, process)
        look_ahead = potential if isinstance(potential, LookAhead) else None
        step = Step(process)
        if look_ahead is not None and look_ahead.shifts.any():
            step = ShiftedStep(process, look_ahead.shifts)

        n = int(self.n_particles)
        population = run.keep(Population, process, run, n, self.store_paths, asks.first_score)
        smoother = None if additive is None else run.keep(Smoother, population.x)
        history: Array = run.keep(np.zeros, (process.n_steps, 3))
        weights = population.weights

        while population.t < process.n_steps and weights.ess > 0:
            run.save_point()
            run.report(f"step {population.t + 1} of {process.n_steps}")
            x_prev = population.selected() if additive or asks.x_prev else None
            population.advance(step, run)
            is_last = population.t == process.n_steps
            if potential is None or look_ahead is not None:
                population.reweight_by_model(look_ahead)
            elif not is_last:
                population.reweight(potential, x_prev, process.goal.threshold)
            if smoother and additive and x_prev is not None:
                smoother.update(additive, x_prev, population, run)
            if not is_last:
                ancestors = population.select(
                    self.resampling, self.ess_threshold, run, process.start.is_random
                )
                history[population.t] = weights.ess, ancestors is not None, weights.log_factors

        if population.t < process.n_steps:
            cause = f"the potential was zero for every particle at step {population.t}"
            return WeightedSample.empty(process.goal.has_score).with_report(extinction=cause)
        sample = self._conclude(process, population, history)
        if smoother and additive:
            sample = replace(sample, additive=smoother.sums(additive, sample, run))
        return sample

    def _potential_for(self, process: Process, run: Run) -> Potential | None:
        """None for a Feynman-Kac model that is left to its own."""
        n = int(self.n_particles)
        if isinstance(self.potential, str):
            return run.keep(tuned_potential, process, run, n) if process.goal.has_score else None
        if isinstance(self.potential, LearnedPotential):
            return learned_potential(self.potential, process, run, n)
        if isinstance(self.potential, Potential):
            return self.potential
        return FunctionPotential(self.potential, process.vectorized)

    def _conclude(self, process: Process, population: Population, history: Array) -> WeightedSample:
        ess, resampled, log_factors = history.T
        steps = np.arange(1, process.n_steps)
        self.diagnostics_ = {"step": steps, "ess": ess[1:], "resampled": resampled[1:] > 0}

        advice = self._advice(process)
        sample = population.sample(process).with_report(advice=advice)
        if self.store_paths:
            sample = replace(sample, families=replace(sample.families, log_factors=log_factors))
        if population.weights.any_degenerate:
            message = (
                "at one selection a few particles took nearly all the weight, so the value is "
                f"probably too low: {advice}"
            )
            sample = sample.with_doubts(Doubt(Code.DEGENERATE_SELECTION, message))
        return sample

    def _advice(self, process: Process) -> str:
        if not isinstance(self.potential, str):
            return "raise n_particles, or use AutoEstimator"
        if not process.goal.has_score:
            return "raise n_particles, or pass potential=LearnedPotential()"
        return (
            "raise n_particles, or use AutoEstimator"
            if process.goal.is_stated
            else "raise n_particles"
        )
