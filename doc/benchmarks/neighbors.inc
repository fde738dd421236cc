Neighbours
----------

``python benchmarks/bench_neighbors.py`` times ``fit`` plus 2,000 held-out queries for
10 neighbours, at the best of three. The text is the installed Python source files, as
TF-IDF with about 300 terms a row. The other data is float32.

=============  ===============  ======  ======  ======  ===========  ======
Data           Shape            Exact   Sketch  "auto"  Its path     Recall
=============  ===============  ======  ======  ======  ===========  ======
Photo patches  20,000 × 12,288  8.9 s   2.9 s   3.0 s   sketch       0.98
Fashion-MNIST  60,000 × 784     1.9 s   2.2 s   1.9 s   exact        1
Text, sparse   8,000 × 436,299  0.55 s  2.7 s   0.62 s  exact        1
Uniform noise  20,000 × 4,096   2.9 s   26 s    3.1 s   exact        1
=============  ===============  ======  ======  ======  ===========  ======

On the patches, "auto" takes 128 components and 339 candidates, and 42 MB. Over 20 seeds
its recall is 0.96 at least. As uint8, Fashion-MNIST takes 0.57 s.

The next table gives each peer's time over ours, with the target in brackets. On the
patches, faiss and scikit-learn are timed on 200 and 100 queries and scaled up; on
Fashion-MNIST, scikit-learn is timed on 512. pynndescent has its defaults, and a recall
of 0.99.

=====================  ============  ===========  ===========
Data and path          scikit-learn  faiss, flat  pynndescent
=====================  ============  ===========  ===========
Photo patches, "auto"  151 (100)     22 (20)      12 (10)
Fashion-MNIST, exact   41 (15)       6.9 (2)
Text, exact            **18** (25)
=====================  ============  ===========  ===========

scikit-learn's time on the patches is the least steady figure here. The ratio spans 77
to 171 between runs and is most often 90 to 100, as in ``make demo``, so that target is
not met reliably. Against pynndescent it can fall just below 10.

The text misses its target. Two of these documents share 39 words on average, and an
inverted index must visit each shared word.

**Ten times the rows**, on patches of 3,072 values:

=======  =====  ======  ======  ======  ======
Rows     Exact  Memory  "auto"  Memory  Recall
=======  =====  ======  ======  ======  ======
20,000   2.2 s  21 MB   1.2 s   32 MB   0.97
200,000  23 s   23 MB   11 s    205 MB  0.98
=======  =====  ======  ======  ======  ======

**Where graph indexes win.** ``python benchmarks/bench_recall_curve.py`` varies each
method's effort, on 1,000 queries.

.. image:: /benchmarks/recall.png
   :alt: Recall against query time for skl1proj, faiss and pynndescent

Once built, faiss's HNSW and pynndescent answer faster than we do at equal recall, and
much faster on Fashion-MNIST. At a recall near 0.98, HNSW repays its build after about
40,000 queries on the patches and 8,000 on Fashion-MNIST; pynndescent after about
100,000 and 16,000.
