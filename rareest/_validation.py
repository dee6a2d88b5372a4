"""Checks on parameters. Each names the parameter at fault, and none lets NaN through."""

import math
import os
import sys
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np


def check_count(name: str, value: Any, minimum: int = 1, most: float = 1e100) -> int:
    """Return a whole number, which may be written as a float such as 1e6."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not (isinstance(value, Integral) or float(value).is_integer()) or value < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, got {value!r}")
    if value > most:  # type: ignore[operator]
        raise ValueError(f"{name} is out of reach: it must be at most {most:g}, got {value!r}")
    return int(value) if isinstance(value, Integral) else int(float(value))


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """Return a number between low and high. ``ends`` says, in brackets, which are allowed."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    number = float(value)
    above = number >= low if ends[0] == "[" else number > low
    below = number <= high if ends[1] == "]" else number < high
    if not (above and below):
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, got {value!r}")
    return number


def check_threshold(value: Any) -> float | None:
    """Return None, or a number that may be infinite."""
    return None if value is None else check_number("threshold", value, ends="[]")


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def check_seed(random_state: Any) -> np.random.SeedSequence:
    """Return a new seed sequence. Only a generator is advanced by that, as in scikit-learn."""
    if isinstance(random_state, np.random.SeedSequence):
        return np.random.SeedSequence(random_state.entropy, spawn_key=random_state.spawn_key)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return np.random.SeedSequence(int.from_bytes(random_state.bytes(16), "little"))
    if random_state is None:
        return np.random.SeedSequence()
    if isinstance(random_state, bool) or not isinstance(random_state, Integral):
        raise TypeError(
            "random_state must be None, an int, a SeedSequence, a Generator or a RandomState; "
            f"got {random_state!r}"
        )
    if random_state < 0:
        raise ValueError(f"random_state must not be negative, got {random_state!r}")
    return np.random.SeedSequence(int(random_state))


def check_memory(n_bytes: float, what: str) -> None:
    """Refuse at once what could only end in swapping or a killed process."""
    available = min(_memory(), _address_space())
    if n_bytes > available:
        raise MemoryError(
            f"{what} would need about {n_bytes / 1e9:,.1f} GB of memory, "
            f"and this machine has {available / 1e9:,.1f} GB"
        )


def _address_space() -> float:
    """The limit that ``ulimit -v`` or a batch system has set."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return math.inf if limit == resource.RLIM_INFINITY else limit


@cache
def _memory() -> float:
    """The machine's memory in bytes, or the limit of a container if that is lower."""
    limits = [1e12]  # where the system does not say
    with suppress(AttributeError, OSError, ValueError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
