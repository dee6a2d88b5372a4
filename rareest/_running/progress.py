"""A progress bar that stays out of short runs and out of pipes."""

import sys
import time
from numbers import Integral
from typing import Any

import numpy as np

DELAY = 2.0  # seconds before a bar appears that was not asked for
REFRESH = 0.1  # seconds between two updates


class Progress:
    """One line with a run's stage, its probability so far, its calls and its time."""

    def __init__(self, name: str, verbose: bool | int | None) -> None:
        if not (verbose is None or isinstance(verbose, Integral | np.bool_)):
            raise TypeError(f"verbose must be None, True or False, got {verbose!r}")
        self._name = name
        self._bar: Any = None
        self._start = time.monotonic()
        self._due = np.inf  # the time of the next update
        if verbose:
            self._due = self._start
        elif verbose is None and _is_watched():
            self._due = self._start + DELAY

    def show(self, stage: str, log_probability: float | None, n_calls: int) -> None:
        now = time.monotonic()
        if now < self._due:
            return
        self._due = now + REFRESH
        text = f"{self._name}: {stage}"
        if log_probability is not None and np.isfinite(log_probability):
            exponent, fraction = divmod(log_probability / np.log(10), 1)
            mantissa, carry = f"{10**fraction:.1e}".split("e")  # 9.99 rounds to 1.0e+01
            text += f", p = {mantissa}e{exponent + int(carry):+03.0f}"
        text += f", {n_calls:,} calls [{now - self._start:.0f} s]"
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(desc=text, bar_format="{desc}")
        self._bar.set_description_str(text)

    def close(self, stage: str, log_probability: float | None, n_calls: int) -> None:
        if self._bar is not None:
            self._due = 0
            self.show(stage, log_probability, n_calls)
            self._bar.close()


def _is_watched() -> bool:
    """Whether a person is looking: a terminal, or a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
