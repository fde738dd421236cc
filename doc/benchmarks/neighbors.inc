Neighbours
----------

``python benchmarks/bench_neighbors.py`` finds 10 neighbours for held-out queries, 2,000
unless stated, among float32 rows. It ran on 2 cores of an AMD Zen 1, AVX2. Our times are
the best of three. A row counts as found if it is no farther than the true tenth
neighbour.

Our scan is bound by the processor's sums of byte differences, and a graph index by waits
for memory. So the ratios depend on the processor, and this one's vectors are slow.

**Against HNSW**, with ``target_recall=0.99``. faiss's graph in L1 gets 16 and 32 links a
row, and the least ``efSearch`` that reaches a recall of 0.99 on these queries. The last
two columns give its better fit and its better query time, over ours.

.. csv-table::
   :header: Data, Shape, Fit, Query, Recall, HNSW fit, HNSW query

   SIFT, "712,000 × 128", 3.6 s, 490 µs, 0.999, 38 times, 2.1 times
   Fashion-MNIST, "60,000 × 784", 1.7 s, 130 µs, 1.000, 5.8 times, 1.4 times
   "The same, standardised", "60,000 × 784", 1.6 s, 130 µs, 1.000, 5.6 times, 1.6 times
   Wide patches, "20,000 × 12,288", 1.8 s, 240 µs, 1.000, 11 times, 2.9 times
   Narrow patches, "500,000 × 192", 3.3 s, 110 µs, 0.997, 13 times, 5.4 times

**Against faiss's fast scan**, on SIFT with 10,000 queries. That index is Euclidean, so
its candidates are re-ranked in L1. It gets the best of 1,024 and 4,096 cells, of 100 to
1,600 candidates, and of the cells to visit, chosen on the true recall of these queries.
Its fit takes 11 s or 99 s, and ours 3 to 4 s.

.. csv-table::
   :header: Our target, Our recall, Its recall, Its query time over ours

   0.95, 0.994, 0.95, 0.8 times
   0.95, 0.994, 0.994, 2.0 times
   0.99, 1.000, 0.99, 1.0 times

So we are faster at an equal recall, but we overshoot a target. A fast scan that is tuned
to just reach it is level or ahead.

**What a lower target saves**, as the time of a query and its recall, on 4,000 queries.

.. csv-table::
   :header: Data, Target 0.8, Target 0.95, Target 0.99, Exact search

   "SIFT, 710,000 × 128", "92 µs, 0.91", "190 µs, 0.994", "390 µs, 0.999", "1,600 µs"
   "Word vectors, 246,000 × 384", "560 µs, 0.82", "1,200 µs, 0.976", "1,400 µs, 0.997", "1,400 µs"

Word vectors form no groups that cells could use, so at a high target the exact search is
as fast.

``python benchmarks/bench_recall_curve.py`` varies each method's effort, on 1,000
queries.

.. image:: /benchmarks/recall.png
   :alt: Queries a second against recall, for skl1proj, HNSW and pynndescent

**With the defaults**, ``fit`` and the queries on the wide patches take 1.6 s and 61 MB.
That is 82 times as fast as faiss's flat search and 460 times as fast as scikit-learn,
timed on 200 and 100 queries and scaled up. Over 10 seeds the recall is at least 0.997.

**Queries unlike the rows**, with the default target of 0.95: 400 among 15,000 rows.

.. csv-table::
   :header: Queries, Least recall of 5 seeds

   Later windows of a slow signal, 0.999
   "New patches, among groups of 200 near copies", 1.000
   Patches made brighter by a quarter of the range, 0.996
   Images with black and white swapped, 0.985
   Patches with the top third blacked out, 0.922
   "A cluster finer than a byte's step (searched exactly)", 1

**The graph of all rows**, with ``fit``. Our target is the least at which we reach
pynndescent's recall.

.. csv-table::
   :header: Data, Its recall, Our recall, Our time, Its time over ours, By default

   "SIFT, 300,000 rows", 0.77, 0.81, 11 s, 1.2 times, "25 s, recall 0.98"
   Fashion-MNIST, 0.96, 0.97, 3.0 s, 1.8 times, "3.2 s, recall 0.98"
   "The same, standardised", 0.96, 0.97, 4.1 s, 1.2 times, the same

**Exact search**, ``fit`` and queries together. faiss is timed on 500 queries and scaled
up. The text is the installed Python source files as TF-IDF.

.. csv-table::
   :header: Data, Shape, Time, Peer, Its time over ours

   Patches in linear light, "60,000 × 768", 0.87 s, "faiss, flat", 23 times
   "Fashion-MNIST, standardised", "60,000 × 784", 1.0 s, "faiss, flat", 22 times
   Uniform noise, "60,000 × 768", 1.6 s, "faiss, flat", 11 times
   Power spectra of patches, "20,000 × 1,200", 3.0 s, "faiss, flat", 3.1 times
   "Text, sparse", "8,000 × 459,288", 1.6 s, scikit-learn, 27 times
   "Ratings from 1 to 5, 1,000 queries", "400,000 × 3", 0.25 s, scikit-learn, 3.2 times
   "Noise, 100,000 queries", "500,000 × 3", 1.1 s, ``cKDTree``, 0.76 times

The spectra span so many decades that bytes rule out few rows. On few columns SciPy's
tree alone is faster, since we also settle ties.

**One query a call** is where a graph index wins. On Fashion-MNIST at a recall of 0.95,
on one thread, a call takes 370 µs here and 250 µs in HNSW. With the defaults, such a
call is 170 times as fast as scikit-learn's, and 7 times on the text.

**Ten times the rows**, with the defaults, on patches in linear light:

=============  ======  ======  ======  =================
Shape          Fit     Query   Recall  Graph of all rows
=============  ======  ======  ======  =================
50,000 × 192   0.43 s  45 µs   0.995   2.0 s
500,000 × 192  2.5 s   150 µs  0.990   57 s
30,000 × 768   0.74 s  66 µs   0.995   2.6 s
300,000 × 768  4.6 s   210 µs  0.991   46 s
=============  ======  ======  ======  =================

A query's time grows about as the square root of the rows, so a graph index may overtake
it on sets much larger than these.

**Memory.** Cells add 27% to float32 rows of 512 columns, and less to wider ones.
