"""The interacting particle system of Del Moral and Garnier (2005)."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rareest._running import Run
from rareest._typing import Array, FilePath, Function, Seed
from rareest._validation import check_choice, check_count, check_flag, check_memory, check_number
from rareest.estimators import _auto_tilt, _learning
from rareest.estimators._backward import Smoother, check_additive
from rareest.estimators._base import Estimator
from rareest.estimators._population import Population, check_path_store
from rareest.estimators._probes import Guide
from rareest.estimators._selection import SCHEMES
from rareest.models import ChainModel, FeynmanKacModel
from rareest.models._calls import accepts, as_function, numbers, refuse_unbounded
from rareest.models._tasks import Step
from rareest.potentials import LearnedPotential, _Moment, _Potential
from rareest.results._doubts import of_selections
from rareest.results._sample import WeightedSample

BYTES_A_STEP = 200.0  # in the run's and the pilots' tables


class InteractingParticles(Estimator):
    """Let copies of a chain run side by side, and after each step favour those that gained.

    The chain itself is never altered. The final weights undo the selections, so the estimate
    is unbiased for any positive potential. For a Feynman-Kac model the potential is the model's
    own, and the estimate is its constant.

    Parameters
    ----------
    n_particles : int
        The size of the population.
    potential : "auto", potential or callable
        An ``IncrementPotential``, a ``ValuePotential``, a ``LearnedPotential``, or any
        ``log_potential(x_prev, x, t)``. "auto" tunes an increment potential on pilot runs.
    resampling : {"systematic", "stratified", "residual", "multinomial", "acceptance"}
        The selection scheme. "killing" is another name for "acceptance".
    ess_threshold : float in [0, 1]
        Select when the effective share of the particles falls below this: at every step for 1,
        never for 0.
    store_paths : bool
        Keep the ancestry tree, so that the conditional questions see whole paths.
    additive : callable, optional
        ``additive(x_prev, x, t)``, whose sum along the path ``additive_expectation`` averages.
        It needs the model's ``log_transition``, costs twice n_particles² terms at each step, and
        keeps every step's particles until the run ends.
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    potential_ : potential
        The potential that the run used; None for a Feynman-Kac model.
    diagnostics_ : dict of ndarray
        For each step that could select: ``step``, the effective share ``ess``, and whether it
        ``resampled``.

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_walk(n_steps=10, threshold=15)
    >>> estimate = rareest.InteractingParticles(random_state=0).fit(model).estimate()
    >>> abs(estimate.value - model.reference) < 4 * estimate.standard_error
    True
    """

    _serves = (ChainModel, FeynmanKacModel)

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
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: ChainModel | FeynmanKacModel) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        check_choice("resampling", self.resampling, SCHEMES)
        check_number("ess_threshold", self.ess_threshold, 0, 1, "[]")
        if isinstance(self.potential, str):
            check_choice("potential", self.potential, ["auto"])
        elif isinstance(model, FeynmanKacModel):
            raise ValueError(
                'a FeynmanKacModel has its own log_potential: leave potential at "auto"'
            )
        elif isinstance(self.potential, _Potential):
            self.potential._check(model)
        elif not accepts(as_function("potential", self.potential), 3):
            raise TypeError("a potential given as a function must take (x_prev, x, t)")
        if self.additive is not None:
            check_additive(self.additive, model, n)
        check_memory(n * (3.0 * model._state_bytes() + 48), f"n_particles={n:,}")
        check_memory(BYTES_A_STEP * model.n_steps, f"the diagnostics of n_steps={model.n_steps:,}")
        if check_flag("store_paths", self.store_paths):
            check_path_store(model, n)

    def _guides(self, model: Any) -> dict[str, Guide]:
        def guide(role: str) -> Guide:
            function = getattr(self, role)
            return lambda x_prev, x, t: (numbers(role, function, model.vectorized, x_prev, x, t=t),)

        roles = [role for role in ("potential", "additive") if callable(getattr(self, role))]
        guides = {role: guide(role) for role in roles}
        if self.additive is not None:
            density = partial(numbers, "log_transition", model.log_transition, model.vectorized)
            guides["log_transition"] = lambda x_prev, x, t: (density(x_prev, x, t=t),)
        return guides

    def _simulate(self, model: ChainModel | FeynmanKacModel, run: Run) -> WeightedSample:
        has_scores = isinstance(model, ChainModel)
        with run.within_budget():
            potential = self._potential(model, run)
            used = self.potential if callable(self.potential) else potential
            self.potential_ = used if has_scores else None
            n = int(self.n_particles)
            population = run.keep(
                Population, model, run, n, self.store_paths, potential._needs_start
            )
            smoother = None if self.additive is None else run.keep(Smoother, population.x)
            history: Array = run.keep(np.zeros, (model.n_steps, 3))
            self._evolve(model, run, potential, population, smoother, history)
            if population.t < model.n_steps:
                cause = f"the potential was zero for every particle at step {population.t}"
                return WeightedSample.empty(has_scores, extinction=cause)

            ess, resampled, log_factors = history.T
            steps = np.arange(1, model.n_steps)
            self.diagnostics_ = {"step": steps, "ess": ess[1:], "resampled": resampled[1:] > 0}
            advice = self._advice() if has_scores else "raise n_particles"
            sample = replace(population.sample(has_scores), threshold=model.threshold)
            notes: dict[str, Any] = {"log_factors": log_factors} if self.store_paths else {}
            if smoother is not None and smoother.generations and model._has_answer:
                entries, shares = sample.event(None)[0], np.zeros(n)
                shares[entries] = sample.shares(entries)[0]
                notes["backward_error"] = smoother.error(model, self.additive, run, shares)
            return replace(
                sample,
                advice=advice,
                doubts=of_selections(population.weights.any_degenerate, advice),
                columns={} if smoother is None else smoother.columns(),
                notes=notes,
            )
        return WeightedSample.empty(has_scores)

    def _evolve(
        self,
        model: ChainModel | FeynmanKacModel,
        run: Run,
        potential: _Potential,
        population: Population,
        smoother: Smoother | None,
        history: Array,
    ) -> None:
        """Mutation, weighting and selection, up to the horizon or to extinction."""
        step, weights = Step(model), population.weights
        while population.t < model.n_steps and weights.ess > 0:
            run.save_point()
            run.report(f"step {population.t + 1} of {model.n_steps}")
            x_prev = population.selected() if smoother or potential._needs_previous else None
            population.advance(step, run)
            is_last = population.t == model.n_steps
            if isinstance(model, FeynmanKacModel):
                population.absorb()
            elif not is_last:
                population.reweight(potential, x_prev, model.threshold)
            if smoother is not None:
                smoother.update(model, self.additive, run, x_prev, population)
            if not is_last:
                ancestors = population.select(self.resampling, self.ess_threshold, run)
                history[population.t] = weights.ess, ancestors is not None, weights.log_factors

    def _potential(self, model: ChainModel | FeynmanKacModel, run: Run) -> _Potential:
        n = int(self.n_particles)
        if isinstance(model, FeynmanKacModel):
            return _ModelPotential()
        if isinstance(self.potential, str):
            return run.keep(_auto_tilt.tune, model, run, n)
        if isinstance(self.potential, LearnedPotential):
            return _learning.learn(self.potential, model, run, n)
        if isinstance(self.potential, _Potential):
            return self.potential
        return _FunctionPotential(self.potential, model.vectorized)

    def _advice(self) -> str:
        if isinstance(self.potential, str):
            return "raise n_particles, or try another potential or AdaptiveSplitting"
        return 'raise n_particles, or change the potential\'s tilt (potential="auto" tunes it)'


class _ModelPotential(_Potential):
    """Stands for a Feynman-Kac model's own potential, which its step applies."""


class _FunctionPotential(_Potential):
    """A user's ``log_potential(x_prev, x, t)``."""

    _needs_previous = True

    def __init__(self, function: Function, vectorized: bool) -> None:
        self.function = function
        self.vectorized = vectorized

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        values = numbers("potential", self.function, self.vectorized, now.x_prev, now.x, t=now.t)
        refuse_unbounded("potential", self.function, values, now.x)
        return now.twist + values, 1.0
