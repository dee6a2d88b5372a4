"""Settings and fixtures for all tests."""

import gc
import os
import signal

import pytest
from hypothesis import settings

from rareest._kernels import vector

# A shell starts a background job deaf to Ctrl-C, and the job's children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
gc.set_threshold(20_000)  # or the collector walks the many imported libraries for seconds
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=100, database=None
)
settings.load_profile("seeded")


@pytest.fixture(params=vector.instruction_sets())
def instruction_set(request):
    """Run the test once with each instruction set that this processor has."""
    before = vector.instruction_set()
    vector.use_instruction_set(request.param)
    yield request.param
    vector.use_instruction_set(before)


@pytest.fixture
def no_sync(monkeypatch):
    """Spare a test that writes many checkpoints the wait for the disk."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
