"""The interacting particle system of Del Moral and Garnier (2005)."""

from typing import Any

import numpy as np

from rareest._errors import ModelError
from rareest._running import Run
from rareest._typing import Array, FilePath, Function, Seed
from rareest._validation import check_choice, check_count, check_flag, check_memory, check_number
from rareest.estimators import _auto_tilt
from rareest.estimators._base import Estimator
from rareest.estimators._population import Population
from rareest.estimators._selection import SCHEMES
from rareest.models import ChainModel
from rareest.models._calls import accepts, as_function, describe, numbers, refuse_nan
from rareest.models._tasks import Step
from rareest.potentials import _Moment, _Potential
from rareest.results._sample import WeightedSample


class InteractingParticles(Estimator):
    """Let copies of a chain run side by side, and after each step favour those that gained.

    The chain itself is never altered. The final weights undo the selections, so the estimate
    is unbiased for any positive potential.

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
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose
        As for every ``Estimator``.

    Attributes
    ----------
    potential_ : potential
        The potential that the run used.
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

    _serves = (ChainModel,)

    def __init__(
        self,
        *,
        n_particles: int = 10_000,
        potential: Any = "auto",
        resampling: str = "systematic",
        ess_threshold: float = 0.9,
        store_paths: bool = False,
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
        self._share(random_state, n_jobs, max_calls, max_time, checkpoint, verbose)

    def _check(self, model: ChainModel) -> None:
        n = check_count("n_particles", self.n_particles, 2)
        check_choice("resampling", self.resampling, SCHEMES)
        check_number("ess_threshold", self.ess_threshold, 0, 1, "[]")
        if isinstance(self.potential, _Potential):
            self.potential._check()
        elif isinstance(self.potential, str):
            check_choice("potential", self.potential, ["auto"])
        elif not accepts(as_function("potential", self.potential), 3):
            raise TypeError("a potential given as a function must take (x_prev, x, t)")
        state = model._state_bytes()
        check_memory(n * (3.0 * state + 48), f"n_particles={n:,}")
        if check_flag("store_paths", self.store_paths):
            path = (model.n_steps + 1.0) * (state + 8)
            check_memory(n * path, f"store_paths=True with n_particles={n:,}")

    def _simulate(self, model: ChainModel, run: Run) -> WeightedSample:
        n, step = int(self.n_particles), Step(model)
        with run.within_budget():
            self.potential_ = potential = self._potential(model, run)
            population = run.keep(
                Population, model, run, n, self.store_paths, potential._needs_start
            )
            history = run.keep(np.zeros, (model.n_steps - 1, 2))
            while population.t < model.n_steps:
                run.save_point()
                run.report(f"step {population.t + 1} of {model.n_steps}")
                x_prev = population.selected() if potential._needs_previous else None
                population.advance(step, run)
                if population.t == model.n_steps:
                    break
                population.reweight(potential, x_prev, model.threshold)
                ancestors = population.select(self.resampling, self.ess_threshold, run)
                history[population.t - 1] = population.weights.ess, ancestors is not None
                if population.weights.ess == 0:
                    cause = f"the potential was zero for every particle at step {population.t}"
                    return WeightedSample.empty(extinction=cause, advice=self._advice())
            self.diagnostics_ = {
                "step": np.arange(1, model.n_steps),
                "ess": history[:, 0],
                "resampled": history[:, 1] > 0,
            }
            return self._sample_of(population)
        return WeightedSample.empty()

    def _potential(self, model: ChainModel, run: Run) -> _Potential:
        if isinstance(self.potential, str):
            return run.keep(_auto_tilt.tune, model, run, int(self.n_particles))
        if isinstance(self.potential, _Potential):
            return self.potential
        return _FunctionPotential(self.potential, model.vectorized)

    def _sample_of(self, population: Population) -> WeightedSample:
        weights, n = population.weights, len(population.x)
        return WeightedSample(
            scores=population.outcomes(),
            log_weights=weights.untwisted(),
            families=weights.families,
            n_families=n,
            excess=weights.excess(),
            states=population.states(),
            n_trials=None if weights.n_selections else n,
            tilted=True,
            advice=self._advice(),
        )

    def _advice(self) -> str:
        if isinstance(self.potential, str):
            return "raise n_particles, or try another potential or AdaptiveSplitting"
        return 'raise n_particles, or change the potential\'s tilt (potential="auto" tunes it)'


class _FunctionPotential(_Potential):
    """A user's ``log_potential(x_prev, x, t)``."""

    _needs_previous = True

    def __init__(self, function: Function, vectorized: bool) -> None:
        self.function = function
        self.vectorized = vectorized

    def _twist(self, now: _Moment) -> tuple[Array, float]:
        values = numbers("potential", self.function, self.vectorized, now.x_prev, now.x, t=now.t)
        refuse_nan("potential", self.function, values, now.x)
        if values.max() == np.inf:
            raise ModelError(f"{describe('potential', self.function)} returned +inf")
        return now.twist + values, 1.0
