"""Each value is replaced by its quantile in its column, as one byte.

The steps are then fine where the rows are dense. That suits xi sketches of rows whose
sizes span decades, for which no one step will do. But a step has no fixed length, so
keys only put a query's rows in a rough order, and estimate no distance.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from skl1proj._codes.base import Codes, KeyScale, bare
from skl1proj._codes.bytes import ByteCodes
from skl1proj._kernels import encoding
from skl1proj._kernels.jit import frozen
from skl1proj._kernels.keys import Coded
from skl1proj._typing import Array, float_type


@dataclass(frozen=True)
class QuantileCodes(Codes):
    """The byte of column c counts the values in ``edges[c, 1:]`` below its own."""

    name, kind = "bytes", "quantiles"
    has_unit = False
    scale = KeyScale(1.0, 1.0, 0.0, False)
    medians = staticmethod(ByteCodes.medians)

    edges: Array

    @classmethod
    def fit(cls, sample: Array) -> Self:
        """Cut each column of the sample into 256 equal shares."""
        ordered = np.sort(sample.T.astype(float_type(sample), order="C"))
        edges = ordered[:, np.arange(256) * len(sample) // 256]
        return cls(sample.shape[1], frozen(edges))

    def encode_block(self, X: Array) -> Coded:
        octets = np.zeros((len(X), self.length + -self.length % 8), np.uint8)
        encoding.encode_quantiles(frozen(X), frozen(self.edges), octets)
        return bare(octets.view(np.int64))
