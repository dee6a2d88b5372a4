"""Measure speed and memory beside the peers, and write the tables of docs/speed.md.

It needs OpenTURNS and numba. `particles` 0.4 needs NumPy below 2, so it gets its own environment:

    pip install openturns ".[numba]"
    python -m venv peer && peer/bin/pip install particles==0.4
    python examples/benchmarks/speed.py --peer peer/bin/python
"""

from _build_speed import build
from _chain_speed import chains, scaling
from _hitting_speed import hitting
from _jump_speed import jumps
from _parallel_speed import parallel, threads
from _race_speed import race
from _report import chosen, fill
from _static_speed import cross_entropy, static, to_an_accuracy

SECTIONS = [
    chains,
    scaling,
    static,
    cross_entropy,
    to_an_accuracy,
    hitting,
    jumps,
    race,
    parallel,
    threads,
    build,
]

if __name__ == "__main__":
    fill("speed.md", chosen(__doc__, SECTIONS))
