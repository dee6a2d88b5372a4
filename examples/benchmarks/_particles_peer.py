"""Time the package `particles` on the Gaussian walk. It runs in the peer's own Python.

For each line read, runs once and prints the seconds taken and the estimate.
"""

import os
import sys
import time

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core each

import numpy as np
import particles

N, STEPS, THRESHOLD, ALPHA = int(sys.argv[1]), 10, 15.0, 1.4
rng = np.random.default_rng(0)


class Walk(particles.FeynmanKac):
    def M0(self, n):
        return rng.standard_normal(n)

    def M(self, t, xp):
        return xp + rng.standard_normal(len(xp))

    def logG(self, t, xp, x):
        return ALPHA * (x if t == 0 else x - xp)


for _ in sys.stdin:
    start = time.perf_counter()
    smc = particles.SMC(fk=Walk(STEPS), N=N, resampling="systematic", ESSrmin=1.0, collect="off")
    smc.run()
    value = np.exp(smc.logLt) * np.sum(smc.W * np.exp(-ALPHA * smc.X) * (smc.X >= THRESHOLD))
    print(time.perf_counter() - start, value, flush=True)
