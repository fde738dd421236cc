"""The counter beside an operator: its products so far, and what they have shown."""

import math
import sys
import threading
import time
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

EPS = float(np.finfo(np.float64).eps)
_SILENT_SECONDS = 5  # the longest that a verbose fit multiplies without a word


class Noise(NamedTuple):
    """Whether an operator's products repeat; see `black_box`."""

    is_found: bool = False
    """Whether one vector has given two clearly different products."""
    is_possible: bool = False
    """Whether A is noisy or else not symmetric, with no product left to tell which."""
    level: float = 0.0
    """The relative difference between products, if too small to be called noise."""


@dataclass
class Meter:
    """Readings of an operator. Only the operator writes them, as it multiplies."""

    n_matvecs: int = 0
    precision: float = EPS
    """The relative accuracy of a product, from the type that it comes in."""
    resolution: float = EPS
    """The relative accuracy of the entries, as the caller stores them."""
    itemsize: int = 8
    """The bytes in an entry of a product."""
    largest_product: float = 0.0
    """The largest entry of any checked product, a scale for rounding errors."""
    largest_entry: float = math.inf
    """The size of A's largest entry, as the products estimate it."""
    noise: Noise = field(default_factory=Noise)
    verbose: bool = False
    _last_word: float = field(default_factory=time.monotonic)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def count(self, products: int, dtype: np.dtype | None = None) -> None:
        """Record products, and the type that they came in, from any thread."""
        with self._lock:
            self.n_matvecs += products
            if dtype is not None and dtype.kind in "fc":
                self.precision = max(self.precision, float(np.finfo(dtype).eps))
                self.itemsize = max(self.itemsize, 16 if dtype.kind == "c" else 8)
            if self.verbose and time.monotonic() > self._last_word + _SILENT_SECONDS:
                self.say("still at work")

    def note_size(self, peak: float) -> None:
        """Record the largest entry of a product, from any thread."""
        with self._lock:
            self.largest_product = max(self.largest_product, peak)

    def say(self, news: str) -> None:
        """Print a line of progress on standard error, if the user asked for that."""
        if self.verbose:
            self._last_word = time.monotonic()
            print(f"Trace, after {self.n_matvecs:,} products: {news}", file=sys.stderr)
