"""The time to import, to compile in a cold environment, and to refuse a request."""

import os
import subprocess
import sys
import tempfile

from common import report

SCRIPT = """
import time
import numpy as np
import sklearn.base, sklearn.pipeline, sklearn.utils.validation
X = np.random.default_rng(0).random((500, 300), np.float32)
start = time.perf_counter()
import skl1proj
print(time.perf_counter() - start)
start = time.perf_counter()
{call}
print(time.perf_counter() - start)
"""
CALLS = {
    "exact search": "skl1proj.L1NeighborsTransformer().fit_transform(X)",
    "approximate search": (
        "skl1proj.L1NeighborsTransformer(algorithm='sketch').fit_transform(X)"
    ),
    "pairwise_xi_distances": "skl1proj.metrics.pairwise_xi_distances(X)",
}
REFUSAL = """
try:
    skl1proj.metrics.manhattan_distances(np.zeros((10**6, 1)))
except ValueError:
    pass
"""


def measure(call: str, cache: str) -> list[float]:
    """Return the seconds for the import and for the call, in a new process."""
    command = [sys.executable, "-W", "ignore", "-c", SCRIPT.format(call=call)]
    printed = subprocess.check_output(
        command, env=os.environ | {"NUMBA_CACHE_DIR": cache}
    )
    return [float(line) for line in printed.split()]


if __name__ == "__main__":
    imports = []
    for name, call in CALLS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = measure(call, cache), measure(call, cache)
        imports += [cold[0], warm[0]]
        report(f"First {name}, cold: seconds", cold[1], most=10)
        report("  in a later process", warm[1])
    report("Import, beyond scikit-learn: seconds", min(imports), most=0.5)
    report("Refusing a result past the limit: seconds", measure(REFUSAL, "")[1], most=1)
