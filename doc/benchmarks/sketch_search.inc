.. _benchmarks-sketch-search:

Searching sketches, counts and tables
-------------------------------------

``python benchmarks/bench_sketch_search.py`` gives these figures, on an AMD Zen 3, AVX2.
Searches have their defaults, and find 10 neighbours for 2,000 held-out queries. A recall
is against the exact search of the same rows, in the same metric.

.. csv-table::
   :header: Rows, Metric, Fit, Peak in fit, Stored, Query, Recall

   "Patches, 100,000 × 1,728", Manhattan, 0.8 s, 117 MB, 745 MB, 76 µs, 0.998
   Their sketches of 256, xi, 1.2 s, 59 MB, 130 MB, 38 µs, 0.988
   The patches in linear light, Manhattan, 1.7 s, 365 MB, 868 MB, 99 µs, 0.998
   Their sketches of 256, xi, 1.0 s, 60 MB, 130 MB, 94 µs, 0.981
   "SIFT, 200,000 × 128", Manhattan, 0.4 s, 62 MB, 131 MB, 38 µs, 0.990
   The same, Bray-Curtis, 1.0 s, 148 MB, 131 MB, 59 µs, 0.979

The times leave out making the sketches. In linear light, some queries need thousands of
exact distances, and take most of the time. Even there the cells are 44 times as fast as
the exact xi scan.

On the first sketches, pynndescent with ``xi_distance`` takes 107 times as long to fit. At
our recall its queries take 8.9 times as long, if they are counted as using both threads
perfectly.

**Other numbers of neighbours, and subsets.** Each search is fitted for 5 neighbours. It is
then asked for 1 to 100, among all rows and among a random quarter, and for its graph of 20.

.. csv-table::
   :header: Rows, Least recall of the queries, Recall of the graph

   A table of 4 numbers and 100 × 100 categories, 0.995, 0.999
   The same with 120 × 40, 0.937, 0.962
   The same with 20 × 20 × 20, 0.994, 0.994
   "Counts with totals of 10 to 100,000, Bray-Curtis", 0.962, 0.988
   Sketches of patches, 0.987, 0.970
   Sketches of word vectors, 0.982, 0.971
   Sketches of text, 0.989, 0.979

**Many neighbours.** One query for 3,000 of 100,000 rows of 64 columns takes 0.3 to 0.4 of
the time of scikit-learn's brute force. One for 30,000 takes 0.8 of it.

**Rows at two scales.** If half of the rows are shrunk a hundredfold, the graph takes 1.2
times as long at 20,000 rows, and 2.1 times at 80,000.

**What a sketch keeps**: the share of the 10 true Manhattan neighbours, among 20,000 rows,
that an exact search of 256 components finds. Sparse signs are searched in the Manhattan
distance.

.. csv-table::
   :header: Rows, Columns, xi, Sparse signs

   Patches, "3,072", 0.73, 0.72
   The same with 2% of the values wild, "3,072", 0.21, 0.07
   Fashion-MNIST, 784, 0.65, 0.60
   Power spectra, "1,200", 0.88, 0.86
   Word vectors, 384, 0.16, 0.29
