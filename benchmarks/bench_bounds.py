"""The laws of the estimates against simulation."""

import numpy as np

from skl1proj.bounds import l1_tail_probability
from skl1proj.metrics import paired_l1_estimates

K, TRIALS, BLOCK = 100, 2_000_000, 20_000
EPS = np.array([0.3, 0.5, 0.7])
DISTANCE = 10.0
BOUNDS = {
    "geometric_mean": ["exact", "moment", "exponential"],
    "median": ["exact"],
    "mle": ["inverse_gaussian", "gamma", "chernoff", "gamma_chernoff"],
    "xi": ["chernoff", "theorem"],
}


def count_failures() -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    counts = {method: np.zeros(len(EPS), dtype=int) for method in BOUNDS}
    for _ in range(TRIALS // BLOCK):
        x = DISTANCE * rng.standard_cauchy((BLOCK, K))
        for method in BOUNDS:
            estimates = paired_l1_estimates(x, np.zeros_like(x), method=method)
            counts[method] += (abs(estimates / DISTANCE - 1)[:, None] > EPS).sum(axis=0)
    return counts


def main() -> None:
    print(f"Failures in {TRIALS:,} trials at k = {K}, for eps = {EPS}")
    for method, counts in count_failures().items():
        print(f"{method}, observed: {counts}")
        for bound in BOUNDS[method]:
            law = {"method": method, "bound": bound}
            expected = [TRIALS * l1_tail_probability(K, eps, **law) for eps in EPS]
            print(f"  {bound}: {np.round(expected).astype(int)}")


if __name__ == "__main__":
    main()
