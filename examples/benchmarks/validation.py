"""Replicate every estimator against known answers, and write the tables of docs/validation.md.

All of it takes about an hour on two cores. Use --only and --scale for less. The section
costly_peers needs openturns 1.28 or later.
"""

from _catalogue import chains, constants, cross_entropy, ensemble, hitting, static, tempering
from _costly import costly, costly_peers, lines, misleading
from _inputs import inputs, questions
from _jumps import jumps, long_run
from _report import main
from _studies import (
    auto,
    backward,
    committor,
    coverage,
    durations,
    exact_variance,
    importance,
    last_particle,
    potentials,
    rate,
    search,
    simulators,
    two_channels,
)

SECTIONS = [
    chains,
    coverage,
    exact_variance,
    static,
    cross_entropy,
    tempering,
    last_particle,
    hitting,
    ensemble,
    durations,
    committor,
    rate,
    importance,
    constants,
    backward,
    search,
    potentials,
    auto,
    simulators,
    two_channels,
    costly,
    costly_peers,
    lines,
    misleading,
    jumps,
    long_run,
    inputs,
    questions,
]

if __name__ == "__main__":
    main(__doc__, "validation.md", SECTIONS)
