"""Drive another program through files, with a time-out, two workers and a checkpoint.

Interrupt it and run it again: it goes on where it stopped.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import rareest

SIZE = 0.04 if "--small" in sys.argv else 1

SOLVER = Path(__file__).resolve().with_name("external_solver.py")


def peak_response(x):
    """One run of the solver, in a folder of its own. NaN if it fails or takes too long."""
    with tempfile.TemporaryDirectory() as folder:
        source, result = Path(folder, "input.txt"), Path(folder, "output.txt")
        source.write_text(f"{x['load']} {x['damping']}")
        try:
            command = [sys.executable, "-I", "-S", SOLVER, source, result]
            subprocess.run(command, timeout=2, check=True, capture_output=True)
            return float(result.read_text())
        except (subprocess.SubprocessError, OSError, ValueError):
            return np.nan


inputs = {"load": rareest.gumbel(1, 0.2), "damping": rareest.lognormal(0.05, 0.01)}
# The solver gives up only near resonance, so a failed run counts as a failure of the structure.
model = rareest.StaticModel(
    peak_response, inputs, threshold=17 + 9 * SIZE, vectorized=False, on_nan="hit"
)
checkpoint = Path("external_program.checkpoint")
estimator = rareest.AdaptiveSplitting(n_particles=int(700 * SIZE), n_jobs=2, checkpoint=checkpoint)
print(estimator.fit(model).estimate())
checkpoint.unlink()

figure = rareest.TailDisplay.from_estimator(estimator, name="peak response").figure_

figure.savefig("external_program.png", dpi=90)
