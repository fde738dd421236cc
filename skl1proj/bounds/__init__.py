"""The errors of the distance estimates, and the sketch sizes that follow from them.

An estimate's *law* is the probability distribution of its ratio to the true distance.
It does not depend on the data, so nothing here looks at any.
"""

from ._jl import jl_interval, jl_min_dim, jl_tail_probability
from ._l1 import l1_interval, l1_min_dim, l1_tail_probability
from ._trace import trace_min_matvecs

__all__ = [
    "jl_interval",
    "jl_min_dim",
    "jl_tail_probability",
    "l1_interval",
    "l1_min_dim",
    "l1_tail_probability",
    "trace_min_matvecs",
]
