Clustering
----------

``python benchmarks/bench_clustering.py`` uses 10,000 float32 rows of Fashion-MNIST (784
columns) and of photo patches (12,288 columns), on 2 threads.

**Sketches against exact k-medians.** Both start from the same random rows, five times,
and the sketches have 256 components. The L1 cost of a clustering is the sum of the
exact distances to its clusters' medians. The target is at most 3% above the exact fit.

=============  ========  ==========  ===========  ==========  =========  ==============
Data           Clusters  Cost, mean  Cost, worst  ``KMeans``  Exact fit  Sketch and fit
=============  ========  ==========  ===========  ==========  =========  ==============
Fashion-MNIST        10       +1.1%        +1.6%        +25%     0.53 s          0.40 s
Fashion-MNIST        50       +2.1%        +2.5%        +26%     0.65 s          0.89 s
Patches              10       +0.9%        +1.5%        +18%      3.9 s          0.75 s
Patches              50       +1.8%        +2.6%        +21%      7.4 s           1.1 s
=============  ========  ==========  ===========  ==========  =========  ==============

``KMeans`` runs on the same sketches. At 784 columns the sketch saves little or nothing.

**Medoids against FasterPAM** of the ``kmedoids`` package, whose time includes its
distance matrix. The cost is the worst of three seeds, and the time their mean. The
targets are at most 3% more cost, and 5 times the speed.

=============  ========  =====  ======  =========================  =====================
Data           Clusters  Cost   Fit     FasterPAM, scikit-learn's  FasterPAM, skl1proj's
                                        matrix                     matrix
=============  ========  =====  ======  =========================  =====================
Fashion-MNIST        10  +0.5%  0.26 s  28 s (109 times)           1.9 s (7.3 times)
Fashion-MNIST       100  +0.6%  0.83 s  29 s (35 times)            2.8 s (3.4 times)
Patches              10  +0.3%  2.6 s   not run                    7.9 s (3.0 times)
Patches             100  +0.5%  7.5 s   not run                    8.4 s (1.1 times)
=============  ========  =====  ======  =========================  =====================

Given its matrix by :func:`~skl1proj.metrics.manhattan_distances`, FasterPAM is less
than 5 times as slow in three of the four cases, and its cost is lower. Seeding and the
rounds of swaps compute a sizeable part of that matrix when the clusters are many. So
FasterPAM is a good choice while the matrix fits in memory: here it takes 400 MB.

**Ten times the rows**, with 10 clusters. Memory is the peak of a fit, beyond the data.

==================================  =======  ======  ==========  ======
Data and centres                    Rows     Time    Iterations  Memory
==================================  =======  ======  ==========  ======
Fashion-MNIST as uint8, medians       6,000  0.14 s          22    2 MB
Fashion-MNIST as uint8, medians      60,000  1.4 s           33    7 MB
Fashion-MNIST as uint8, medoids       6,000  0.06 s           4    5 MB
Fashion-MNIST as uint8, medoids      60,000  0.94 s           9   38 MB
Its sketches, medians under xi        6,000  0.23 s          44    4 MB
Its sketches, medians under xi       60,000  1.2 s           26   13 MB
10 columns of noise, medoids         75,000  0.52 s           6   14 MB
10 columns of noise, medoids        750,000  4.2 s            5  101 MB
==================================  =======  ======  ==========  ======

The longest wait for Ctrl-C on one thread is 0.2 s, over fits to 2,000,000 narrow rows,
to the patches and to TF-IDF text.
