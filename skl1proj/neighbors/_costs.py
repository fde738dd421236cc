"""A model of what each search path costs.

The constants are nanoseconds on one core of a current x86 processor. Only their ratios
matter. No clock is read, so the same data and seed always give the same choice.
"""

import numpy as np
import scipy.sparse as sp

from skl1proj._rows.reading import entries_per_row
from skl1proj._typing import Data
from skl1proj.metrics._estimates import METHODS
from skl1proj.metrics._exact import Manhattan


class Costs:
    """The time of one query, for `n_rows` training rows like those in `sample`."""

    def __init__(self, sample: Data, n_rows: int, method: str) -> None:
        self.n_rows = n_rows
        self.n_queries = max(n_rows / 10, 1_000)  # assumed, to spread the cost of fit
        self._per_component = METHODS[method].nanoseconds
        entries = entries_per_row(sample)
        if sp.issparse(sample):
            m = sample.shape[0]
            counts = np.unique(sample.indices, return_counts=True)[1]
            shared_columns = float(counts @ (counts - 1.0)) / max(1, m * (m - 1))
            self.exact = n_rows * (10 + 0.5 * shared_columns)
            self.candidate = 700 + 8 * entries
            self._projection = 30 * entries, 0.5 * entries
        else:
            self.exact = n_rows * Manhattan().pair_cost(sample)
            self.candidate = 700 + 0.04 * sample.dtype.itemsize * entries
            self._projection = 0.5 * entries, 0.028 * entries

    def projection(self, k: int) -> float:
        """Return the time to sketch one row."""
        return self._projection[0] + self._projection[1] * k

    def sketch(self, k: int, n_candidates: float) -> float:
        """Return the time of a query on the sketch path."""
        scan = self.n_rows * (6 + self._per_component * k)
        return self.projection(k) + scan + n_candidates * self.candidate

    def sketch_from_scratch(self, k: int, n_candidates: float) -> float:
        """Return that time, plus the query's share of sketching the training rows."""
        share = self.n_rows / self.n_queries
        return self.sketch(k, n_candidates) + share * self.projection(k)
