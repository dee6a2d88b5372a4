"""Replicate every estimator against known answers.

The rows go to docs/validation.csv, and the tables and the picture of docs/validation.md are made
from that file. All of it takes about three hours on two cores. Use --only and --scale for less;
--only without a section redraws the page. The peer's sections need openturns 1.28 or later.
"""

import _evidence
import _summary
from _catalogue import (
    auto,
    auto_static,
    chains,
    constants,
    cross_entropy,
    ensemble,
    hitting,
    static,
    tempering,
)
from _costly import costly, lines, misleading, pools, surrogate
from _inputs import inputs, questions
from _jumps import jumps, long_run
from _openturns import peer_learning, peer_sampling
from _processes import (
    backward,
    mistuned,
    paths,
    proposals,
    rate,
    resampling,
    simulators,
    two_channels,
)
from _report import chosen, fill, settings

SECTIONS = [
    *(chains, resampling, mistuned, paths, backward, proposals, constants),
    *(static, cross_entropy, tempering, misleading, pools, inputs, questions),
    *(hitting, ensemble, two_channels, rate, jumps, long_run),
    *(auto_static, auto, simulators, costly, surrogate, lines, peer_sampling, peer_learning),
]

if __name__ == "__main__":
    for section in chosen(__doc__, SECTIONS):
        rows = []
        for row in section():
            print(section.__name__, *row.values(), sep=" | ", flush=True)
            rows.append(row)
        if not settings.print:
            _evidence.replace(section.__name__, rows)
    if not settings.print:
        fill("validation.md", _summary.TABLES)
        _summary.draw()
