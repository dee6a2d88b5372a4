"""A stand-in for your solver: `external_solver.py input.txt output.txt`. It sometimes fails."""

import sys
import time

with open(sys.argv[1]) as source:
    load, damping = map(float, source.read().split())
if damping < 0.012:
    time.sleep(60)  # no convergence
if damping < 0.016:
    sys.exit("singular matrix")
with open(sys.argv[2], "w") as result:
    print(load / (2 * damping), file=result)
