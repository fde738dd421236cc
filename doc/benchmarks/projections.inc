.. _benchmarks-projections:

Projections
-----------

``python benchmarks/bench_projections.py`` gives these figures, on 2 cores of an AMD
Zen 1, AVX2. Times are for ``fit_transform`` with a new seed, unless stated. Ours
include measuring ``preserved_fraction_``, or choosing the density. The pairs kept are
counted by the script itself, on 4,000 random pairs. The text is 40-line passages of
Python source, weighted by TF-IDF.

**Sparse signs** against ``GaussianRandomProjection`` of the same size: 465 components
at ``eps=0.2``, and 1,836 at ``eps=0.1``.

========================================  ====  ======  ============  ==========
Rows                                      eps   Time    Our speed-up  Pairs kept
========================================  ====  ======  ============  ==========
Photo patches, 8,000 × 12,288, float32    0.2   0.17 s  13 times      100%
The same                                  0.1   0.37 s  23 times      99.7%
The same in float64                       0.2   0.27 s  13 times      100%
The same in bytes                         0.2   0.32 s  13 times      100%
Photo patches, 8,000 × 3,072              0.2   0.08 s  8.8 times     99.95%
Fashion-MNIST, 60,000 × 784               0.2   0.12 s  7.8 times     100%
Text, 40,000 × 229,790                    0.2   0.32 s  21 times      99.9%
The same, on its 30,000 commonest words   0.2   0.29 s  6.7 times     99.7%
========================================  ====  ======  ============  ==========

On sparse rows, scikit-learn uses one thread, as it has no option for more.

A data frame usually holds its values in Fortran's order. Either takes 1.1 to 1.4 times as
long as C's order in ``transform``, and 1.2 to 1.7 times in ``fit_transform``. That is from
``bench_sketch_search.py layouts``, on an AMD Zen 3.

scikit-learn's ``SparseRandomProjection`` is 3.4 to 5.2 times as fast as its Gaussian
one on the two sets of text, but keeps only 55 to 74% of their pairs. On 12,288 one-hot
rows it keeps 47 to 50%, where sparse signs keep 99.9%.

The size for sparse signs aims at a miss in ``eta * delta`` of the pairs. The script
tries nine shapes of difference with few non-zeros, 100,000 times each, under four
promises. The worst case, five equal values at the default promise, misses 1.2 times as
often as that: in 0.3% of the trials.

**Cauchy with** ``density="auto"`` against our dense matrix, at ``eps=0.2``. The pairs
are those of 2,000 held-out rows.

==============================  =======  ======  =========  ==========
Rows                            Density  Time    Speed-up   Pairs kept
==============================  =======  ======  =========  ==========
Photo patches, 8,000 × 12,288   0.014    0.17 s  17 times   99.95%
Photo patches, 8,000 × 3,072    0.028    0.08 s  8.7 times  100%
Fashion-MNIST, 20,000 × 784     0.14     0.15 s  3.1 times  99.9%
Power spectra, 8,000 × 1,200    1        0.30 s  0.98       100%
Text, 10,000 rows               1        0.56 s  0.93       99.9%
==============================  =======  ======  =========  ==========

At a density of 0.15, ``transform`` is twice as fast as with the dense matrix on dense
rows, and level with it on text.

**Dense matrices on sparse rows.** On the two sets of text, with 465 Gaussian,
Rademacher or Cauchy components, we are 1.5 to 4.9 times as fast as
``GaussianRandomProjection``. A harder peer is SciPy's product with a matrix that is
already in memory, on two threads. Our first two calls of ``transform`` generate their
entries, and run at 0.3 to 0.6 of its speed. The matrix is then kept, if it fits in
``working_memory``, and later calls are 1.2 to 1.5 times as fast as that peer.

**Scaling.** With either sparse matrix, 20,000 × 20,000 float32 values take 2.7 to 7.1
times as long as a tenth of their rows, or of their columns. With ``working_memory`` at
64 MiB, they take at most 7 MB beyond the sketches.
