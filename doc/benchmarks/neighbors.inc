Neighbours
----------

``python benchmarks/bench_neighbors.py`` finds 10 neighbours for 2,000 held-out queries,
among float32 rows. Our times are the best of three. A row counts as found if it is no
farther than the true tenth neighbour.

**Against HNSW**, with ``target_recall=0.99``. faiss's graph gets 16 and 32 links a row,
and the least ``efSearch`` that reaches a recall of 0.99 on these queries. The last two
columns give its better fit and its better query time, over ours.

===========================  ===============  ======  ======  ======  ========  ==========
Data                         Shape            Fit     Query   Recall  HNSW fit  HNSW query
===========================  ===============  ======  ======  ======  ========  ==========
Fashion-MNIST                60,000 × 784     0.47 s  33 µs   0.998   11        4.1
The same, standardised       60,000 × 784     0.49 s  40 µs   0.996   14        3.4
Wide patches                 20,000 × 12,288  0.86 s  91 µs   1.000   13        5.5
Narrow patches               500,000 × 192    2.0 s   89 µs   1.000   16        3.9
===========================  ===============  ======  ======  ======  ========  ==========

``python benchmarks/bench_recall_curve.py`` varies each method's effort, on 1,000
queries.

.. image:: /benchmarks/recall.png
   :alt: Queries a second against recall, for skl1proj, HNSW and pynndescent

The graph indexes win at one query a call and a low recall. On Fashion-MNIST at a recall
near 0.9, such a call takes 68 µs in pynndescent, 116 µs in HNSW and 243 µs here.

**With the defaults**, ``fit`` and the queries on the wide patches take 0.63 s and 64 MB.
That is 125 times as fast as faiss's flat search and 770 times as fast as scikit-learn,
timed on 200 and 100 queries and scaled up. Over 10 seeds the recall is at least 0.99.

**Queries unlike the rows**, with the defaults: 400 among 15,000 rows.

================================================  =======================
Queries                                           Least recall of 5 seeds
================================================  =======================
Later windows of a slow signal                    1.00
New patches, among groups of 200 near copies      1.00
Patches made brighter by a quarter of the range   0.99
Patches with the top third blacked out            0.98
================================================  =======================

**The graph of all rows** of Fashion-MNIST takes 1.5 s with ``fit``, and 1.7 s
standardised. That is 1.6 and 1.5 times as fast as pynndescent, at a recall of 0.975
against its 0.96. It uses ``target_recall=0.5``, which this data far exceeds.

**Exact search**, ``fit`` and queries together. faiss is timed on 500 queries and scaled
up. The text is the installed Python source files as TF-IDF, about 300 terms a row.

===========================  ===============  ======  ============  =============
Data                         Shape            Time    Peer          Times as fast
===========================  ===============  ======  ============  =============
Fashion-MNIST, standardised  60,000 × 784     0.32 s  faiss, flat   33
Patches in linear light      60,000 × 768     0.33 s  faiss, flat   28
Uniform noise                60,000 × 768     0.66 s  faiss, flat   15
Power spectra of patches     20,000 × 1,200   1.0 s   faiss, flat   4.5
Text, sparse                 8,000 × 427,723  0.51 s  scikit-learn  66
Noise, 100,000 queries       500,000 × 3      0.78 s  ``cKDTree``   0.93
===========================  ===============  ======  ============  =============

The spectra span so many decades that bytes rule out few rows. On few columns SciPy's
tree alone is a little faster, since we also settle ties.

**One query a call** takes 0.37 ms on Fashion-MNIST and 1.8 ms on the text: 116 and 9
times as fast as scikit-learn.

**Ten times the rows**, with the defaults, on patches in linear light:

=============  ======  ======  ======  =================
Shape          Fit     Query   Recall  Graph of all rows
=============  ======  ======  ======  =================
50,000 × 192   0.13 s  18 µs   0.99    1.1 s
500,000 × 192  1.3 s   109 µs  0.99    39 s
30,000 × 768   0.20 s  29 µs   0.99    0.88 s
300,000 × 768  2.2 s   134 µs  1.00    37 s
=============  ======  ======  ======  =================

A query's time grows faster than the square root of the rows, so a graph index may
overtake it on sets much larger than these.

**Memory.** Cells add 27% to float32 rows of 512 columns, and less to wider ones.
