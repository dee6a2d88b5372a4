"""The base classes of a user's own estimators."""

from rareest._extending.latent_run import LatentRun
from rareest._extending.process_run import ProcessRun
from rareest._running import Run
from rareest.estimators._method import Method
from rareest.models._goals import Exceedance, Hit
from rareest.models._latent import Latent
from rareest.models._process import Process
from rareest.models._views import Need, Views
from rareest.results._sample import Result

SHARED = ("random_state", "n_jobs", "max_calls", "max_time", "checkpoint", "verbose")


class Extension(Method):
    """What ``LatentEstimator`` and ``ProcessEstimator`` share."""

    _is_base = True
    _is_template = True
    _is_method = False  # so it is not offered to the user of another estimator

    def check_parameters(self) -> None:
        """Raise ``ValueError`` or ``TypeError`` for a bad parameter. ``fit`` calls this first."""

    def _check(self, views: Views) -> None:
        if missing := [name for name in SHARED if name not in self._get_param_names()]:
            raise TypeError(f"{type(self).__name__}.__init__ must also name {', '.join(missing)}")
        if not all(hasattr(self, name) for name in SHARED):
            raise TypeError(f"{type(self).__name__}.__init__ must call super().__init__(...)")
        super()._check(views)
        self.check_parameters()

    def _simulate(self, views: Views, run: Run) -> Result:
        # Its code may change from one fit to the next. So a checkpoint keeps only the model's
        # calls, and simulate runs through them again.
        run.is_provisional = True
        return super()._simulate(views, run)


class LatentEstimator(Extension):
    """Base class of an estimator that sees the score as a function of independent normals.

    It serves static models, unless they have ``CustomInputs``, and chains that are a function of
    their noise. A subclass stores its parameters in ``__init__``, unchanged and under their own
    names, hands on the six below, and writes ``simulate``.

    Parameters
    ----------
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Examples
    --------
    >>> import numpy as np, rareest
    >>> class Plain(LatentEstimator):
    ...     def simulate(self, run):
    ...         u = run.rng.standard_normal((100_000, run.dim))
    ...         return run.sample(u, run.score(u), -np.log(len(u)), families=range(len(u)))
    >>> f"{Plain(random_state=0).fit(rareest.problems.linear(threshold=2)).estimate():.2f}"
    '0.02'
    """

    _needs = (Need(Latent, (Exceedance,), of_normals=True),)

    def simulate(self, run: LatentRun) -> Result:
        """Run the algorithm. Attributes that it sets, with names that end in ``_``, are saved.

        Parameters
        ----------
        run : LatentRun
            The source of all random numbers and scores.

        Returns
        -------
        object
            What ``run.sample`` or ``run.value`` gives.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method simulate(self, run)")

    def _run_latent(self, latent: Latent, run: Run) -> Result:
        public = LatentRun(latent, run)
        return public._conclude(self.simulate(public))


class ProcessEstimator(Extension):
    """Base class of an estimator that starts, steps and copies particles.

    It serves chains and hitting models. A subclass is written like one of ``LatentEstimator``.

    Parameters
    ----------
    random_state, n_jobs, max_calls, max_time, checkpoint, verbose : optional
        As for every ``Estimator``.

    Examples
    --------
    >>> import numpy as np, rareest
    >>> class Plain(ProcessEstimator):
    ...     def simulate(self, run):
    ...         particles = run.start(100_000)
    ...         while not particles.ended.all():
    ...             particles = run.step(particles)
    ...         return run.sample(particles, log_weights=-np.log(len(particles)))
    >>> f"{Plain(random_state=0).fit(rareest.problems.gaussian_walk(4, 4)).estimate():.2f}"
    '0.02'
    """

    _needs = (Need(Process, (Exceedance, Hit)),)

    def simulate(self, run: ProcessRun) -> Result:
        """Run the algorithm. Attributes that it sets, with names that end in ``_``, are saved.

        Parameters
        ----------
        run : ProcessRun
            The source of all random numbers and steps.

        Returns
        -------
        object
            What ``run.sample`` or ``run.value`` gives.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method simulate(self, run)")

    def _run_process(self, process: Process, run: Run) -> Result:
        public = ProcessRun(process, run)
        return public._conclude(self.simulate(public))
