Neighbours
----------

``python benchmarks/bench_neighbors.py`` finds 10 neighbours for held-out queries, 2,000
unless stated, among float32 rows. It ran on 2 cores of an AMD Zen 2, AVX2. Our times are
the best of three. A row counts as found if it is no farther than the true tenth
neighbour.

Our scan is bound by the processor's sums of byte differences, and a graph index by waits
for memory. So the ratios depend on the processor.

**Against HNSW**, with ``target_recall=0.99``. faiss's graph in L1 gets 16 and 32 links a
row, and the least ``efSearch`` that reaches a recall on these queries: 0.99, or the
higher one that we reach. The last three columns give its better time over ours. The
queries are timed in turns, at the best of five.

.. csv-table::
   :header: Data, Shape, Fit, Query, Recall, HNSW fit, HNSW at 0.99, HNSW at our recall

   SIFT, "712,000 × 128", 1.5 s, 94 µs, 0.9976, 39 times, 4.8 times, 8.2 times
   Fashion-MNIST, "60,000 × 784", 0.69 s, 39 µs, 0.9998, 9.6 times, 3.0 times, 17 times
   "The same, standardised", "60,000 × 784", 0.74 s, 49 µs, 0.9999, 9.6 times, 2.8 times, 30 times
   Wide patches, "20,000 × 12,288", 0.84 s, 100 µs, 0.9996, 13 times, 4.4 times, 9.3 times
   Narrow patches, "500,000 × 192", 1.6 s, 48 µs, 0.9970, 23 times, 7.5 times, 23 times

Near a recall of 1 the last column rests on a few neighbours of 20,000, so it is rough.
We pass the target because the stopping rule must also serve queries unlike the rows,
whereas ``efSearch`` is chosen here on the true answers.

**Against faiss's fast scan**, on SIFT with 10,000 queries. That index is Euclidean, so
its candidates are re-ranked in L1. It gets the best of 1,024 and 4,096 cells, of 100 to
1,600 candidates, and of the cells to visit, chosen on the true recall of these queries.
Its fit takes 7.9 s or 54 s, and ours 1.3 to 1.5 s.

.. csv-table::
   :header: Our target, Our recall, Its recall, Its query time over ours

   0.95, 0.990, 0.95, 2.0 times
   0.95, 0.990, 0.990, 3.4 times
   0.99, 0.999, 0.99, 2.2 times

**What a lower target saves**, as the time of a query and its recall, on 4,000 queries.

.. csv-table::
   :header: Data, Target 0.8, Target 0.95, Target 0.99, Exact search

   "SIFT, 710,000 × 128", "33 µs, 0.94", "54 µs, 0.986", "98 µs, 0.998", "610 µs"
   "Word vectors, 246,000 × 384", "210 µs, 0.86", "370 µs, 0.963", "530 µs, 0.996", "570 µs"

Word vectors form no groups that cells could use, so at a high target the exact search is
nearly as fast.

``python benchmarks/bench_recall_curve.py`` varies each method's effort, on 1,000
queries.

.. image:: /benchmarks/recall.png
   :alt: Queries a second against recall, for skl1proj, HNSW and pynndescent

**With the defaults**, ``fit`` and the queries on the wide patches take 0.81 s and 61 MB.
That is 110 times as fast as faiss's flat search and 690 times as fast as scikit-learn,
timed on 200 and 100 queries and scaled up. Over 10 seeds the recall is at least 0.997.

**Queries unlike the rows**, with the default target of 0.95: 400 among 15,000 rows.

.. csv-table::
   :header: Queries, Least recall of 5 seeds

   Later windows of a slow signal, 0.999
   "New patches, among groups of 200 near copies", 1.000
   Patches made brighter by a quarter of the range, 0.996
   Images with black and white swapped, 0.982
   Patches with the top third blacked out, 0.928
   "A cluster finer than a byte's step (searched exactly)", 1

**The graph of all rows**, with ``fit``. Our target is the least, from 0.7 up, at which we reach
pynndescent's recall.

.. csv-table::
   :header: Data, Its recall, Our recall, Our time, Its time over ours, By default

   "SIFT, 300,000 rows", 0.77, 0.81, 5.7 s, 2.1 times, "10 s, recall 0.97"
   Fashion-MNIST, 0.96, 0.97, 1.8 s, 2.1 times, "2.0 s, recall 0.99"
   "The same, standardised", 0.96, 0.97, 1.7 s, 2.1 times, "1.9 s, recall 0.98"

**Exact search**, ``fit`` and queries together. faiss is timed on 500 queries and scaled
up. The text is the installed Python source files as TF-IDF.

.. csv-table::
   :header: Data, Shape, Time, Peer, Its time over ours

   Patches in linear light, "60,000 × 768", 0.35 s, "faiss, flat", 43 times
   "Fashion-MNIST, standardised", "60,000 × 784", 0.39 s, "faiss, flat", 41 times
   Uniform noise, "60,000 × 768", 0.70 s, "faiss, flat", 22 times
   Power spectra of patches, "20,000 × 1,200", 1.4 s, "faiss, flat", 5.2 times
   "Text, sparse", "8,000 × 460,801", 1.1 s, scikit-learn, 35 times
   "Ratings from 1 to 5, 1,000 queries", "400,000 × 3", 0.16 s, scikit-learn, 2.6 times
   "Noise, 100,000 queries", "500,000 × 3", 0.76 s, ``cKDTree``, 0.81 times

The spectra span so many decades that bytes rule out few rows. On few columns SciPy's
tree alone is faster, since we also settle ties.

**One query a call** shares no reads of memory, so a graph index catches up. On
Fashion-MNIST, on one thread, we and HNSW both take 150 µs at the least effort that gives
a recall of 0.95. Ours is ``target_recall=0.05``, which this easy data far exceeds. With
the defaults a call takes 280 µs. That is 190 times as fast as scikit-learn's, and 5.6
times on the text.

**Ten times the rows**, with the defaults, on patches in linear light:

=============  ======  ======  ======  =================
Shape          Fit     Query   Recall  Graph of all rows
=============  ======  ======  ======  =================
50,000 × 192   0.18 s  17 µs   0.995   0.88 s
500,000 × 192  1.3 s   73 µs   0.991   27 s
30,000 × 768   0.37 s  35 µs   0.995   0.86 s
300,000 × 768  2.5 s   140 µs  0.991   21 s
=============  ======  ======  ======  =================

A query's time grows about as the square root of the rows, so a graph index may overtake
it on sets much larger than these.

**Memory.** Cells add 27% to float32 rows of 512 columns, and less to wider ones.
