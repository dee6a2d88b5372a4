"""``LearnedPotential``, and one of the three potentials that it may become.

The others are in _outlook.py and _look_ahead.py. estimators/particles/_pilots.py chooses.
"""

from typing import Any

import numpy as np

from rareest._storage.schemas import stored
from rareest._validation import check_count
from rareest.guides._learned_importance import FittedImportance, guide_of, own_windows
from rareest.guides._potentials import FrozenPotential, Moment, Potential, Twist
from rareest.guides._regression import check_regressor
from rareest.models._process import Process


@stored("learned potential", "regressor n_pilot n_rounds", formerly="LearnedPotential")
class LearnedPotential(Potential):
    """A potential fitted, on pilot runs, to what the state and the time promise.

    Pass it as the ``potential`` of ``InteractingParticles``. It looks at the whole state, so it
    helps where the score is a poor guide. It is frozen before the final run, which therefore stays
    unbiased however poor the fit. What it fits depends on the model:

    * For a final score whose noise is about the same in every state, the expected final score.
    * For a maximum, or where the noise depends on the state, the chance of the event, as
      ``LearnedImportance`` does.
    * For a Feynman-Kac model, the expected product of the potentials still to come. If the model
      has a ``noise_shape``, the noise is also shifted towards them, and the weights undo the shift.

    Parameters
    ----------
    regressor : scikit-learn regressor, optional
        It is cloned, and fitted to the residuals of the built-in regression.
    n_pilot : int, optional
        Particles in each pilot run. By default a tenth of the final run's, from 500 to 5,000, or
        as for ``LearnedImportance``.
    n_rounds : int, default=3
        Pilot runs, each guided by the fit from those before.

    References
    ----------
    .. [1] H. Chraibi, A. Dutfoy, T. Galtier and J. Garnier, "Optimal potential functions for the
       interacting particle system method", Monte Carlo Methods and Applications 27 (2021).
    .. [2] J. Heng, A. N. Bishop, G. Deligiannidis and A. Doucet, "Controlled sequential Monte
       Carlo", Annals of Statistics 48 (2020).

    Examples
    --------
    >>> import rareest
    >>> model = rareest.problems.gaussian_walk()
    >>> potential = rareest.LearnedPotential()
    >>> particles = rareest.InteractingParticles(potential=potential, random_state=0)
    >>> 0.5 < particles.fit(model).estimate().value / model.reference < 2
    True
    """

    def __init__(
        self, regressor: Any = None, *, n_pilot: int | None = None, n_rounds: int = 3
    ) -> None:
        self.regressor = regressor
        self.n_pilot = n_pilot
        self.n_rounds = n_rounds

    def _check(self, process: Process) -> None:
        check_count("n_rounds", self.n_rounds)
        if self.n_pilot is not None:
            check_count("n_pilot", self.n_pilot, 20)
        check_regressor(self.regressor)
        if not process.goal.is_stated:
            raise ValueError(
                "LearnedPotential learns the chance of the event, so it needs a threshold"
            )


@stored("chance potential", "importance reached")
class ChancePotential(FrozenPotential):
    """The twist is the log chance of the event from the learned guide's level, by its windows.

    It is 0 from the score ``reached`` on, where a maximum has hit.
    """

    def __init__(self, importance: FittedImportance, process: Process) -> None:
        self.importance = importance
        self.reached = process.goal.last_level if process.goal.at_any_time else np.inf

    @property
    def n_steps(self) -> int:
        return len(own_windows(self.importance).offsets) - 1

    def _twist(self, now: Moment) -> Twist:
        guide = guide_of(self.importance)
        windows = own_windows(self.importance)
        level = now.score if guide is None else guide(now.x, now.score, now.t)
        log_chance = windows.log_chance(level)
        log_chance[now.score >= self.reached] = 0.0
        return Twist(log_chance)
