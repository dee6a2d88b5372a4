"""The quickest route by which a model can step the live paths."""

import time
from collections.abc import Sequence

import numpy as np

from rareest._kernels.path_splitting import PathSplitter
from rareest._running import BLOCK, PART_SECONDS, Run
from rareest._typing import Array
from rareest.models._tasks import Step

MAX_OBSERVERS = 4  # as in dynamics.pxd


class Stepper:
    """Steps the live paths: many steps inside the kernel where the run allows, or else one."""

    def __init__(self, step: Step, x: Array, run: Run) -> None:
        self._step = step
        self._run = run
        self._caller = step.caller(x, run.stream)
        if step.compiled:
            self._dynamics = step.dynamics(x)
            moved = x if self._dynamics.works_in_place else np.empty_like(x)
            self._work_space = moved, np.empty((MAX_OBSERVERS, len(x)))

    def advance(self, splitter: PathSplitter, x: Array) -> Sequence[Array] | None:
        """Returns the outputs of a step that the splitter has yet to take in, if there is one."""
        step = self._step
        run = self._run
        has_shortcut = step.compiled or (self._caller and not step.process.step.fractions.is_busy)
        if has_shortcut and (quota := run.quota(step, splitter.n_live)):
            began = time.perf_counter()
            outputs = None
            if self._caller is None:
                self._dynamics.grain = run.grain(step)
                n_calls, n_steps = splitter.run_compiled(self._dynamics, quota, *self._work_space)
                step.check_unspoiled(self._dynamics, x[: splitter.n_live], splitter.t, run.stream)
            else:
                most = len(x) if step.divisible else BLOCK  # a larger batch takes several seeds
                n_calls, n_steps, outputs = splitter.run_numpy(
                    self._caller, x, quota, PART_SECONDS, most
                )
            run.count_batches(step, n_calls, n_steps, time.perf_counter() - began)
            if n_calls:
                return outputs
        return run.evaluate(step, x[: splitter.n_live], splitter.t)
