"""The quickest route by which a model can take a batch of paths some steps further."""

import math
import time

from rareest._kernels.stride import Stride
from rareest._running import BLOCK, Run
from rareest._typing import Array
from rareest.models._calls import NAN_SCORES
from rareest.models._process import Process
from rareest.models._tasks import Step


class Strider:
    """Takes paths through a *stride*: several steps with no splitting between them.

    With ``ends_at_hit=False``, a chain goes on to the horizon after its maximum has hit.
    """

    def __init__(self, process: Process, run: Run, x: Array, ends_at_hit: bool = True) -> None:
        goal = process.goal
        self._run = run
        self._step = Step(process)
        self._dynamics = self._step.dynamics(x) if self._step.compiled else None
        self._caller = self._step.caller(x, run.stream)
        self._dtype = x.dtype
        self._rule = {
            "threshold": math.nan if goal.threshold is None else goal.threshold,
            "nan_score": NAN_SCORES[process.on_nan],
            "horizon": process.n_steps,
            "is_final": not goal.at_any_time,
            "has_target": goal.has_target,
            "ends_at_hit": ends_at_hit or not process.has_horizon,
        }

    def __call__(self, x: Array, t: int, length: int) -> Stride:
        """Take ``length`` steps from the states ``x`` at time t. The array may be overwritten."""
        run = self._run
        step = self._step
        if self._dynamics is not None:
            x = x.astype(self._dynamics.dtype, copy=False)
        stride = Stride(x, t, length, self._rule)
        while n := stride.n_live:
            quota = run.quota(step, n) if self._has_shortcut(stride) else 0
            began = time.perf_counter()
            n_calls = n_steps = 0
            if quota and self._dynamics is not None:
                self._dynamics.grain = run.grain(step)
                n_calls, n_steps = stride.run_compiled(run.stream, self._dynamics, quota)
                live = stride.live[: stride.n_live]
                step.check_unspoiled(self._dynamics, live, stride.t, run.stream)
            elif quota and self._caller is not None:
                stride.observe(self._caller(stride.live[:n], stride.t))
                n_calls = n
                n_steps = 1
            if n_calls:
                run.count_batches(step, n_calls, n_steps, time.perf_counter() - began)
            else:
                stride.observe(run.evaluate(step, stride.live[:n], stride.t))
        return stride

    def _has_shortcut(self, stride: Stride) -> bool:
        """Whether the next step can bypass ``run.evaluate`` and still give the same bits."""
        if self._caller is None:
            return self._dynamics is not None
        if stride.live.dtype != self._dtype:
            self._dtype = stride.live.dtype
            self._caller = self._step.caller(stride.live, self._run.stream)
        # A batch of more than one block takes several seeds.
        is_one_block = self._step.divisible or stride.n_live <= BLOCK
        return is_one_block and not self._step.process.step.fractions.is_busy
