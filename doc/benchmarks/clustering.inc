Clustering
----------

``python benchmarks/bench_clustering.py`` gives these figures.

**One iteration**, as a fit's time over its 50 iterations, on 40,000 float32 rows of 768
columns, on an AMD Zen 2, AVX2. Both estimators start from the same 100 centres.
``KMeans`` runs Lloyd's algorithm, the faster of its two here.

=================================  ============  ==========  =========
Rows                               ``KMedians``  ``KMeans``  Speed-up
=================================  ============  ==========  =========
Photo patches in linear light      22 ms         55 ms       2.5 times
Fashion-MNIST, of unit length      24 ms         55 ms       2.3 times
Correlated Gaussian, no clusters   29 ms         54 ms       1.9 times
=================================  ============  ==========  =========

The first iterations cost the most, so ``KMeans`` can win a short fit. On ten times the
patches an iteration takes 11.5 times as long, and the fit needs 502 MB in place of 57 MB.
Most of that is a byte for each value.

**Sketches against exact k-medians**, on 10,000 float32 rows of Fashion-MNIST (784
columns) and of photo patches (12,288 columns). Both start from the same random rows,
five times, and the sketches have 256 components. The L1 cost of a clustering is the sum
of the exact distances to its clusters' medians.

=============  ========  ==========  ===========  ==========================
Data           Clusters  Cost, mean  Cost, worst  ``KMeans`` on the sketches
=============  ========  ==========  ===========  ==========================
Fashion-MNIST        10       +1.1%        +1.6%                        +25%
Fashion-MNIST        50       +2.0%        +2.5%                        +26%
Patches              10       +1.0%        +1.5%                        +18%
Patches              50       +1.9%        +2.6%                        +21%
=============  ========  ==========  ===========  ==========================

Sketching saves time on the patches. At 784 columns the exact fit is faster.

**Medoids against FasterPAM** of the ``kmedoids`` package, on the same rows of
Fashion-MNIST. Its time includes its distance matrix, from scikit-learn or from
:func:`~skl1proj.metrics.manhattan_distances`. Our cost is the worst of three seeds, and
our time their mean.

========  =====  ======  ================================  =====================
Clusters  Cost   Fit     FasterPAM, scikit-learn's matrix  FasterPAM, our matrix
========  =====  ======  ================================  =====================
      10  +0.5%  0.43 s  36 s (85 times)                   5.0 s (12 times)
     100  +0.6%  1.4 s   37 s (27 times)                   6.0 s (4.3 times)
========  =====  ======  ================================  =====================

FasterPAM's cost is lower. With our matrix it is a good choice while that fits in memory
(400 MB here), above all for many clusters: our seeding and swaps then compute a
sizeable part of it too.

**Ten times the rows**, with 10 clusters. Memory is the peak of a fit.

==================================  =================  ==========  ============
Data and centres                    Rows               Iterations  Memory
==================================  =================  ==========  ============
Fashion-MNIST as uint8, medians     6,000 to 60,000    22 to 33    2 to 7 MB
Fashion-MNIST as uint8, medoids     6,000 to 60,000    4 to 9      5 to 38 MB
Its sketches, medians under xi      6,000 to 60,000    31 to 26    4 to 13 MB
10 columns of noise, medoids        75,000 to 750,000  6 to 5      15 to 108 MB
==================================  =================  ==========  ============

Ctrl-C takes effect well within a second, in fits to 2,000,000 narrow rows, to the
patches and to TF-IDF text.
