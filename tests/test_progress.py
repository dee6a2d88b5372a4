"""When the progress bar shows, and what it says."""

import io
import math
import sys

import pytest

import rareest
from rareest._running import progress

LONG = 1e9  # seconds: a delay that the run outlasts on no machine


class Screen(io.StringIO):
    is_terminal = True

    def isatty(self):
        return self.is_terminal


@pytest.mark.parametrize(
    "verbose, is_terminal, delay, shown",
    [
        (None, True, 0, True),
        (None, True, LONG, False),  # a short run
        (None, False, 0, False),  # a pipe
        (True, False, LONG, True),
        (False, True, 0, False),
    ],
)
def test_the_bar_shows_on_request_or_for_a_long_run_at_a_terminal(
    verbose, is_terminal, delay, shown, monkeypatch
):
    screen = Screen()
    screen.is_terminal = is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "DELAY", delay)
    fitted = rareest.AdaptiveSplitting(n_particles=500, verbose=verbose)
    fitted.fit(rareest.problems.linear())
    text = screen.getvalue()
    if shown:
        assert "level" in text and "p = " in text and f"{fitted.n_calls_:,} calls" in text
    else:
        assert not text


def test_a_rounded_mantissa_carries(capsys):
    line = progress.Progress("x", True)
    line.show("stage", math.log(9.99e-5), 1)
    line.close("stage", math.log(9.99e-5), 1)
    assert "p = 1.0e-04" in capsys.readouterr().err
