"""The quickest route by which a model can step the live paths."""

import time
from collections.abc import Sequence

import numpy as np

from rareest._kernels.trajectories import Ledger
from rareest._running import BLOCK, PART_SECONDS, Run
from rareest._typing import Array
from rareest.models._tasks import Step


class Stepper:
    """Steps the live paths: many steps inside the ledger where the run allows, or else one."""

    def __init__(self, step: Step, x: Array, run: Run) -> None:
        self.step, self.run = step, run
        self.caller = step.caller(x, run.stream)
        if step.compiled:
            self.dynamics, self.room = step.dynamics(x), (np.empty_like(x), np.empty((4, len(x))))

    def advance(self, ledger: Ledger, x: Array) -> Sequence[Array] | None:
        """Returns the outputs of a step that the ledger has yet to take in, if there is one."""
        step, run, outputs = self.step, self.run, None
        if (step.compiled or self.caller) and (quota := run.quota(step, ledger.n_live)):
            began = time.perf_counter()
            most = len(x) if step.divisible else BLOCK  # a larger batch takes several seeds
            if self.caller is None:
                n_calls, n_steps = ledger.run(self.dynamics, quota, *self.room)
            else:
                n_calls, n_steps, outputs = ledger.run_numpy(
                    self.caller, x, quota, PART_SECONDS, most
                )
            run.count_batches(step, n_calls, n_steps, time.perf_counter() - began)
            if n_calls:
                return outputs
        return run.evaluate(step, x[: ledger.n_live], ledger.t)
