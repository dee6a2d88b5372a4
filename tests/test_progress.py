import io
import sys

import pytest

import rareest
from rareest._running import progress


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal


@pytest.mark.parametrize(
    "verbose, is_terminal, delay, shown",
    [
        (None, True, 0, True),
        (None, True, 2, False),  # a short run
        (None, False, 0, False),  # a pipe
        (True, False, 2, True),
        (False, True, 0, False),
    ],
)
def test_when_the_bar_shows(verbose, is_terminal, delay, shown, monkeypatch):
    screen = Screen()
    screen.is_terminal = is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY", delay)
    fitted = rareest.AdaptiveSplitting(n_particles=500, verbose=verbose).fit(
        rareest.problems.linear()
    )
    text = screen.getvalue()
    assert (
        all(part in text for part in ("level", "p = ", f"{fitted.n_calls_:,} calls"))
        if shown
        else not text
    )
